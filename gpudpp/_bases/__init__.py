"""A kernel as eigenvalues and eigenfunctions, for the spectral sampler and the general sweep."""
