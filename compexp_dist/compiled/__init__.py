"""What the Numba kernels share: their decorators, vector arithmetic and random numbers."""
