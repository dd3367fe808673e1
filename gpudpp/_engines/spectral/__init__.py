"""What the spectral sampler's engines share."""
