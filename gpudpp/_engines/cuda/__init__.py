"""The GPU engines: kernels/cuda through CuPy, which is imported only when a GPU is sought."""
