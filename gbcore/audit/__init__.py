"""The label audit.

Witnesses (`trees`, `geometry`) predict each row's class without having seen its label, `blend` stacks them, and
`channel` estimates how labels were flipped: together, the `hearing`. `checks` learns from the labels that a person has
checked, and `findings` applies Bayes' rule to each row.
"""
