"""Statistics of patterns, and their theory."""
