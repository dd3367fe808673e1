"""Likelihoods, fitting, and tests of fit."""
