"""Log-linear intensities: their formulas and their covariates."""
