"""The spectral sampler."""
