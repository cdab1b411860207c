"""Training any classifier on a `lesson` of soft labels and weights, and stopping boosters early."""
