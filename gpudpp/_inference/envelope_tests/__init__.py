"""Testing a model against patterns by global envelopes."""
