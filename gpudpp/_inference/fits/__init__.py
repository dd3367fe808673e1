"""Fitting a family to patterns, with the fit's uncertainty, and comparing fits."""
