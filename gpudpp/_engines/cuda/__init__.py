"""The GPU engine: kernels/cuda through CuPy, which is imported only when a card is sought."""
