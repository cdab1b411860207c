"""Encoding rows, scoring their labels, and their review by a person."""

from gbcomponents.auditing.scoring import (
    Audit,
    Encoded,
    audit_labels,
    count_suspects,
    encode_rows,
    explain_checks,
    explain_groups,
    explain_rate,
)
