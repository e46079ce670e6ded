"""numba's options, and numerical routines that several methods use."""
