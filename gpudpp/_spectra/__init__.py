"""Eigenvalues and eigenfunctions of a model in a window."""
