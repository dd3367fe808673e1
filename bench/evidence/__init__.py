"""The parts of bench/verify.py."""
