"""Training any classifier on soft labels and weights, and stopping boosters early."""
