"""`ppo`, `sac` and `ippo`, trained by Stable-Baselines3."""
