"""The leaderboard: entrants and tasks → runs → records → a board → tables and a report."""
