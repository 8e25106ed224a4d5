"""Everybody at once under moves of the market: calls, uncovered losses and cover two."""
