"""Training the baselines: with Stable-Baselines3, and recurrent teams in JAX."""
