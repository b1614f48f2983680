"""All Numba code, and nothing else: the fast twin of `equations`, and the random generator."""
