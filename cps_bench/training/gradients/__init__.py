"""`apg`: teams trained by analytic gradients through the game."""
