"""The game as a reader expects it. These pure functions define it; `kernels` is their fast twin."""
