"""What became of each row, and why."""

import numpy as np
import pandas as pd

from gbcomponents.tables import Table
from gbcore.steps import Reason, is_kept


def describe_fates(audited: pd.DataFrame, reasons: np.ndarray, assignment: np.ndarray) -> pd.DataFrame:
    """Put the audit's table, each row's `Reason` and its ball side by side."""
    fate = np.where(is_kept(reasons), 0, np.where(reasons >= Reason.AUDIT_NOISE, 2, 1))
    return pd.DataFrame(
        {
            "key": audited["key"],
            "label": audited["given_label"],
            "fate": pd.array(["kept", "dropped", "noise"], dtype="str").take(fate),
            "reason": pd.array([reason.name.lower() for reason in Reason], dtype="str").take(reasons),
            "ball": assignment,
            "noise_score": audited["noise_score"],
            "suggested_label": audited["suggested_label"],
        }
    )


def all_fates(table: Table, fates: pd.DataFrame) -> pd.DataFrame:
    """Return the fate of every input row, in input order: the training rows' `fates`, `test` and `unlabelled`."""
    held_out = table.take(table.frame.index.difference(fates.index))
    unlabelled = table.unlabelled
    keys = unlabelled[table.schema.id] if table.schema.id else unlabelled.index.to_series() + 1
    parts = [
        fates,
        pd.DataFrame(
            {"key": held_out.keys, "label": held_out.labels, "fate": "test", "reason": "held_out", "ball": -1}
        ),
        pd.DataFrame({"key": keys.astype("str"), "fate": "unlabelled", "reason": "no_label", "ball": -1}),
    ]
    nullable = table.labels.head(0).convert_dtypes().dtype if table.labels.dtype.kind in "biu" else table.labels.dtype
    typed = [part.astype({name: nullable for name in ("label", "suggested_label") if name in part}) for part in parts]
    return pd.concat([part for part in typed if len(part)]).sort_index()
