"""Eigenfunctions that have no formula, and are found by quadrature."""
