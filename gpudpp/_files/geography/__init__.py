"""Coordinate systems, projections, outlines and grids, apart from the files that hold them."""
