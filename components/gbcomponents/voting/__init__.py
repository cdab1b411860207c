"""Tables whose rows have several labels: repeated ids with an annotator, a file of votes, or a Label Studio export."""
