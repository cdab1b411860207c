"""What a person at a terminal sees: progress and summaries."""
