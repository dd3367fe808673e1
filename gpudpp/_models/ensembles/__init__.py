"""The classical ensembles."""
