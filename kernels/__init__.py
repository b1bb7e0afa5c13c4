"""numba kernels: arrays in, arrays out, and policy left to the Python above them."""
