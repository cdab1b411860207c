"""Faults of a table that only a fitted model shows: `leaks`, `batches` with unusual labels, and `fading` classes."""
