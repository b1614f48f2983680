"""Training the baselines: with Stable-Baselines3, and by gradients through the game in JAX."""
