"""Reading and writing patterns, windows and results."""
