"""The label audit.

`witnesses` predict each row's class without having seen its label, `blend` combines them, and `channel` estimates how
labels were flipped. `model` turns these into each row's chance of a wrong label.
"""
