"""The leaderboard: submissions and evaluation sets → runs → a board → tables and a report."""
