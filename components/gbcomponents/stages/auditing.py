"""`audit`: score every label."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing import Audit, Encoded, audit_labels, count_suspects, encode_rows, explain_rate
from gbcomponents.errors import DataRejected
from gbcomponents.stages.arguments import require, with_keywords
from gbcomponents.stages.reading import Data
from gbcomponents.stages.result import SHOWN_ROWS, Result
from gbcomponents.validation.drift import Drift


class AuditResult(Result):
    """Which labels are likely wrong, and which are worth checking.

    Attributes
    ----------
    frame : DataFrame
        For each row: `key`, `given_label`, `suggested_label`, `noise_score`, `is_noise` and `is_suspect`.
    noise_rate : float
        The estimated share of wrong labels.
    noise_rate_interval : tuple of float
    warnings : list of str
    """

    def __init__(self, data: Data, encoded: Encoded, audit: Audit) -> None:
        self.data, self.settings, self.encoded, self.audit = data, data.settings, encoded, audit
        # A pipeline's run fills these in: what has changed since its last input, and its champion's learner.
        self.drift = Drift()
        self.incumbent: str | None = None

    @property
    def frame(self) -> pd.DataFrame:
        return self.data.indexed(self.audit.rows)

    @property
    def noise_rate(self) -> float:
        return self.audit.noise_rate

    @property
    def noise_rate_interval(self) -> tuple[float, float]:
        _, low, high = self.audit.evidence.findings.rate.remaining()
        return low, high

    @property
    def warnings(self) -> Sequence[str]:
        return [*self.encoded.warnings, *self.audit.warnings]

    def _summary(self) -> str:
        suspects, rows = count_suspects(self.audit.evidence)["suspect_count"], len(self.data)
        return f"{suspects:,} of {rows:,} labels are suspect. {explain_rate(self.audit.evidence)}"

    def _details(self) -> pd.DataFrame:
        """The most suspect rows. Only those are loaded, since the table may be on a cluster."""
        top = np.sort(np.argsort(-np.asarray(self.audit.verdicts[0]), kind="stable")[:SHOWN_ROWS])
        rows = self.data.table.at(top).load()
        described = self.data.indexed(self.audit.describe(rows.keys, rows.labels, top))
        return described.sort_values("noise_score", ascending=False)


def audit(data: Data, **settings: Any) -> AuditResult:
    """Estimate for every row how likely its label is wrong, and what it should be.

    Args:
        data: The training rows from `split`, or all rows from `read` or `validate`.
        **settings: `protect` and `text_model`.
    """
    require(data, Data, "audit", "read or validate, or the training rows of split")
    if data.validation:
        data.validation.raise_if_failed()
    chosen = with_keywords(data.settings, "audit", ["sampling.protect", "text_model"], settings)
    table = data.table
    if not table.schema.classes:
        fault = "looks continuous. gbflow classifies: put it in bins" if len(table) else "has no labels. Check its name"
        raise DataRejected(f"The target {table.schema.target!r} {fault}.")
    with data.working():
        before, origins = data.run_input.labels_before_review, data.run_input.origins
        encoded = data.encoded or encode_rows(
            table, chosen.seed, chosen.n_jobs, before, chosen.split.group, chosen.text_model, origins
        )
        return AuditResult(data.changed(settings=chosen), encoded, audit_labels(table, encoded, chosen.sampling))
