"""The five papers' experiments, and our own leaderboard."""
