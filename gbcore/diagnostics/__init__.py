"""Faults of a table that only a fitted model shows: `leaks` in its columns, and `batches` with unusual labels."""
