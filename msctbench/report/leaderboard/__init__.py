"""The benchmark's leaderboard: its standings, tables, figures and findings."""
