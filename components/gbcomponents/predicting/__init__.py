"""Predictions that are written for a team's use, and recorded for the monitor."""
