"""The parametric families, and what they share."""
