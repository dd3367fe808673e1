"""The likelihood of a model: the ways to compute it, and the one place that chooses."""
