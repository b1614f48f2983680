"""The faces of the game: batch, PettingZoo, Gymnasium and Stable-Baselines3."""
