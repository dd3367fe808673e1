"""Random numbers as pure functions of a seed."""
