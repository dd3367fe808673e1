"""Runs too long to keep in memory: studies, streams, their checkpoints and merging."""
