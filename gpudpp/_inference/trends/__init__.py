"""Fitting a log-linear intensity to patterns and covariates."""
