"""Models know mathematics only: kernel, spectrum, bounds and theory curves."""
