"""Planning and doing a leaderboard's runs."""
