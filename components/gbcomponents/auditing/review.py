"""A team's review of a table: who is shown which row, and the audit that learns from the decisions."""

import threading
import time
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from gbcomponents.auditing.review_log import ReviewLog
from gbcomponents.auditing.review_rows import ReviewRows
from gbcomponents.auditing.scoring import Audit, Encoded, explain_rate
from gbcomponents.errors import InputError
from gbcomponents.tables import Table
from gbcomponents.tables.columns.text import spell
from gbcomponents.tables.corrections import decided_label, majority
from gbcore import steps
from gbcore.audit.checks import Checked
from gbcore.selection.reasons import Evidence

_LEASE_SECONDS = 900  # for which a row that one tab shows is shown to no other
_HISTORY_LINES = 100
Action = Literal["decide", "withdraw", "skip", "unskip"]


class Reviewer(NamedTuple):
    """A person, and one of their browser's tabs."""

    name: str
    tab: str


class ReviewSession:
    """Safe for any number of threads. A decision is on disk when `act` returns; the audit catches up behind it."""

    def __init__(
        self,
        table: Table,
        encoded: Encoded,
        audit: Audit,
        out: Path,
        is_test: np.ndarray | None = None,
        *,
        with_unlabelled: bool = False,
    ) -> None:
        self._table, self._encoded, self._is_test = table, encoded, is_test
        self._rows, self._log = ReviewRows(table, encoded, audit.evidence), ReviewLog(out)
        self._unlabelled = self._rows.unlabelled_by_use().tolist() if with_unlabelled else []
        self._earlier = dict(zip(encoded.checked.positions.tolist(), encoded.checked.truth.tolist(), strict=True))
        self._leases: dict[str, tuple[int, float]] = {}
        self._lock, self._changed, self._failure = threading.RLock(), threading.Event(), ""
        self._log.refresh()
        self._tally()
        self._earlier = {row: code for row, code in self._earlier.items() if row not in self._opinions}
        self._learned = self._checked
        self._adopt(audit.evidence)
        threading.Thread(target=self._keep_learning, name="gbflow-review", daemon=True).start()

    def view(self, reviewer: Reviewer, key: str | None = None) -> dict[str, Any]:
        """Return the progress, and a row to check: the one with this key, or else the most useful that is free."""
        with self._lock:
            self._take_edits()
            row = self._next_for(reviewer) if key is None else self._row_of(key)
            if row is None:
                return {"progress": self.progress(), "row": None}
            self._leases[reviewer.tab] = row, time.monotonic() + _LEASE_SECONDS
            decisions = [[name, self._rows.classes[code]] for name, code in self._opinions.get(row, {}).items()]
            return {
                "progress": self.progress(),
                "row": self._rows.describe(row, self._evidence) | {"decisions": decisions},
            }

    def act(self, reviewer: Reviewer, action: Action, key: str, fingerprint: str | None, label: str = "") -> None:
        """Add a line to the log. The `fingerprint` is that of the row which the reviewer saw."""
        with self._lock:
            self._take_edits()
            row = self._row_of(key)
            if action == "decide" and fingerprint != self._rows.fingerprint(row):
                raise InputError(f"The row {key!r} has changed since this page showed it. Reload the page.")
            if action == "decide" and label not in self._rows.classes:
                raise InputError(f"There is no class {label!r}.")
            shown = self._rows.describe(row, self._evidence)
            self._log.add(
                key=key,
                given_label=shown["given"],
                suggested_label=shown["suggested"],
                noise_score="" if shown["score"] is None else f"{shown['score']:.4f}",
                decision=label if action == "decide" else "",
                reviewer=reviewer.name,
                drawn=shown["tier"] if self._is_test is None else "test row",
                action=action,
            )
            self._tally()

    def history(self, search: str = "") -> list[dict[str, Any]]:
        """Return the latest decisions that count and contain the text, those of disputed rows first."""
        with self._lock:
            self._take_edits()
            lines = self._log.decisions[["key", "given_label", "decision", "reviewer", "time"]][::-1]
            disputed = {self._rows.keys[row] for row in self._disputed()}
            found = [
                line | {"is_disputed": line["key"] in disputed}
                for line in lines.to_dict("records")
                if search.casefold() in " ".join(line.values()).casefold()
            ]
            return sorted(found, key=lambda line: not line["is_disputed"])[:_HISTORY_LINES]

    def progress(self) -> dict[str, Any]:
        with self._lock:
            evidence, checked = self._evidence, self._checked
            rate, low, high = evidence.findings.rate.remaining()
            labelled = [row for row in checked if row < len(self._table)]
            return {
                "source": self._table.source,
                "target": self._table.schema.target,
                "out": str(self._log.path),
                "rows": len(self._table) + len(self._unlabelled),
                "checked": len(checked),
                "relabelled": sum(self._rows.classes[checked[row]] != self._rows.given(row) for row in labelled),
                "disputed": len(self._disputed()),
                "suspects_left": int(evidence.is_suspect.sum() - evidence.is_suspect[labelled].sum()),
                "rate": {"value": rate, "low": low, "high": high, "note": explain_rate(evidence)},
                "is_learning": self._learned != checked and not self._failure,
                "failure": self._failure,
            }

    def _row_of(self, key: str) -> int:
        if key not in self._rows.keys:
            raise InputError(f"The table has no row with the key {key!r} any more. Reload the page.")
        return self._rows.keys.get_loc(key)

    def _next_for(self, reviewer: Reviewer) -> int | None:
        now, skipped = time.monotonic(), self._log.skipped_by(reviewer.name)
        taken = {row for tab, (row, end) in self._leases.items() if tab != reviewer.tab and end > now}
        in_turn = chain.from_iterable(zip_longest(map(int, self._queue), self._unlabelled))
        is_open = (row for row in in_turn if row is not None and row not in taken and row not in self._checked)
        return next(
            (
                row
                for row in is_open
                if reviewer.name not in self._opinions.get(row, ()) and self._rows.keys[row] not in skipped
            ),
            None,
        )

    def _disputed(self) -> list[int]:
        return [row for row, by_name in self._opinions.items() if len(set(by_name.values())) > 1]

    def _take_edits(self) -> None:
        if self._log.refresh():
            self._tally()

    def _tally(self) -> None:
        """Count each reviewer's decision on each row. A tie leaves the row open, for one more reviewer to settle."""
        classes, opinions = self._encoded.classes, dict[int, dict[str, int]]()
        for line in self._log.decisions.to_dict("records"):
            if line["key"] in self._rows.keys:
                row = self._row_of(line["key"])
                label = decided_label(line, self._rows.given(row), classes, f"{self._log.path}, key {line['key']!r}")
                opinions.setdefault(row, {})[line["reviewer"]] = self._rows.classes.index(spell(label))
        agreed = {row: majority(list(by_name.values())) for row, by_name in opinions.items()}
        self._opinions = opinions
        self._checked = {row: code for row, code in (self._earlier | agreed).items() if code is not None}
        self._changed.set()

    def _keep_learning(self) -> None:
        while self._changed.wait():
            self._changed.clear()
            checked = self._checked
            if checked == self._learned:
                continue
            positions = np.array(sorted(row for row in checked if row < len(self._table)), dtype=np.intp)
            truth = np.array([checked[row] for row in positions], dtype=np.int32)
            try:
                self._adopt(steps.revise(self._encoded.rows, self._evidence, Checked(positions, truth)))
                self._learned, self._failure = checked, ""
            except Exception as error:  # the decisions are safe, and the page must say that the order is stale
                self._failure = f"Your decisions are saved, but the audit could not learn from them: {error!r}"

    def _adopt(self, evidence: Evidence) -> None:
        rows = self._encoded.rows
        queue, is_random = steps.to_check(evidence, rows.seed)
        drawn = np.flatnonzero(is_random)[:1]
        if evidence.confirmed.sum() % 2 and len(drawn):  # each new queue starts with a suspect, so take turns
            queue = np.r_[queue[drawn], np.delete(queue, drawn)]
        if self._is_test is not None:
            queue = steps.to_check_for_testing(evidence, rows.y, self._is_test, rows.seed)
        with self._lock:
            self._evidence, self._queue = evidence, queue
