"""Trained networks as controllers."""
