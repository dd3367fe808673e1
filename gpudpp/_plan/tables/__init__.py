"""The tables of J, and of its bounds, that a coupling in time reads."""
