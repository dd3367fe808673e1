"""What the tile sampler's engines share."""
