"""Finding a table of points in what a user saved: its cells, its numbers and its rows."""
