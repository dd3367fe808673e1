"""Numerical methods that know nothing of point processes."""
