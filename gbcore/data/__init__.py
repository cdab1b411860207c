"""What the algorithms work on: encoded `rows`, several `votes` a row, and label `flips` for experiments."""
