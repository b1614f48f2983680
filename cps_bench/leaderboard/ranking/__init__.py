"""From runs to scores, intervals and ranks."""
