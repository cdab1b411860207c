"""What the audit makes of a table's votes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing.scoring import Audit, labels_of


def annotators_of(audit: Audit) -> list[dict[str, Any]]:
    """Return each annotator's votes and accuracy, the least accurate first; nothing for a table without votes."""
    frame = audit.evidence.findings.annotators
    return [] if frame is None else frame.sort_values("accuracy", kind="stable").reset_index().to_dict("records")


def consensus_rows(audit: Audit) -> Iterator[pd.DataFrame]:
    """Yield each audited row's likeliest class and its probability, beside the label that its votes alone give."""
    table, posterior = audit.table.load(), audit.evidence.findings.posterior
    counts = pd.Series(0, table.frame.index) if table.votes is None else table.votes["row"].value_counts()
    yield pd.DataFrame(
        {
            "key": table.keys,
            "votes": counts.reindex(table.frame.index, fill_value=0),
            "label": table.labels,
            "consensus": labels_of(posterior.argmax(axis=1), audit.classes, table.labels),
            "confidence": np.round(posterior.max(axis=1).astype(float), 4),
        }
    )
