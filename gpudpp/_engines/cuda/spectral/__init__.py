"""The spectral sampler on a GPU."""
