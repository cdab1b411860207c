"""Replaying a table's past through the stages of a run, period by period, without publishing anything."""
