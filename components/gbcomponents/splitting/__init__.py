"""Holding out test rows."""
