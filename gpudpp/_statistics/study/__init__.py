"""What a study measures, its exact totals, and its results."""
