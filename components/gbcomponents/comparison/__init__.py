"""Cross-validates samplers against classifiers and noise rates, and says which to use."""
