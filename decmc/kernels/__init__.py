"""numba functions over plain arrays, cached on disk."""
