"""Planning the coupling along an axis. docs/axis.md has the mathematics."""
