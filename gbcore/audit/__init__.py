"""The label audit, whose model and formulas are in docs/explanation/audit.md.

The `learners` predict each row's label without having seen its group, `stack` combines them, and `transition` estimates
how true classes turn into labels: together, the `noise_model`. `checks` learns from the labels that a person has
checked, and `findings` applies Bayes' rule to each row.
"""
