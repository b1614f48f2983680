"""Training the deep-RL baselines with Stable-Baselines3."""
