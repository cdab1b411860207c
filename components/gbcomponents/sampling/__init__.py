"""The steps from training rows to a sample: encode, audit, granulate, sample."""

from gbcomponents.sampling.auditing import Audit, Encoded, audit_labels, encode_rows
from gbcomponents.sampling.fates import all_fates
from gbcomponents.sampling.selecting import Sample, granulate_rows, sample_rows

__all__ = [
    "Audit",
    "Encoded",
    "Sample",
    "all_fates",
    "audit_labels",
    "encode_rows",
    "granulate_rows",
    "sample_rows",
]
