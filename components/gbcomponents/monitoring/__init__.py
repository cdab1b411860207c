"""Watching a champion's predictions: what has moved, what that is expected to cost, and whether the scores decayed.

observations -> labels -> verdict, movement, coverage, periods -> watching, which makes the result -> page
"""
