"""Errors, checks and the machine's resources: what every other part may use."""
