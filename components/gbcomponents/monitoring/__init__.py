"""Watching a champion on recent rows: what has moved, and whether its scores have decayed."""
