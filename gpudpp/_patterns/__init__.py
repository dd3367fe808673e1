"""The result of sampling or reading, and its plots."""
