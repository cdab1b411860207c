"""The label audit.

`witnesses` predict each row's class without having seen its label; `channel` learns how far to trust each of them and
how labels get flipped; `model` combines the two into each row's chance of a wrong label; `auditor` is the estimator.
"""
