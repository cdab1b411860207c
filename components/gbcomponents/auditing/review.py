"""A team's review of a table: who is shown which row, and the audit that learns from the decisions."""

import threading
import time
from itertools import chain
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from gbcomponents.auditing.review_log import ReviewLog
from gbcomponents.auditing.review_rows import ReviewRows
from gbcomponents.auditing.scoring import Audit, Encoded, explain_rate
from gbcomponents.errors import InputError
from gbcomponents.tables import Table
from gbcomponents.tables.columns.text import spell
from gbcomponents.tables.corrections import decided_label, majority
from gbcore import steps
from gbcore.audit.checks import Checked
from gbcore.data.origin import Origin
from gbcore.selection.reasons import Evidence

# A row that one tab shows is shown to no other. An open tab renews its lease, in the background once a minute.
_LEASE_SECONDS = 90
_HISTORY_LINES = 100
Action = Literal["decide", "withdraw", "skip", "unskip"]


class Reviewer(NamedTuple):
    """A person, and one of their browser's tabs."""

    name: str
    tab: str


class _Lease(NamedTuple):
    row: int
    origin: Origin
    """How the row came to be shown."""
    end: float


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
        self._rows = ReviewRows(table, encoded, audit.evidence)
        self._log = ReviewLog(out, self._rows.keys.to_series())
        self._unlabelled = self._rows.unlabelled_by_use().tolist() if with_unlabelled else []
        self._earlier = dict(zip(encoded.checked.positions.tolist(), encoded.checked.truth.tolist(), strict=True))
        origins = () if encoded.checked.origins is None else encoded.checked.origins
        self._earlier_origins = dict(zip(self._earlier, map(Origin, origins), strict=False))
        self._leases: dict[str, _Lease] = {}
        self._unreadable = ""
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
            offer = self._next_for(reviewer) if key is None else self._look_up(reviewer, self._row_of(key))
            if offer is None:
                self._leases.pop(reviewer.tab, None)
                return {"progress": self.progress(), "row": None}
            row, origin = offer
            self._leases[reviewer.tab] = _Lease(row, origin, time.monotonic() + _LEASE_SECONDS)
            decisions = [[name, self._rows.classes[code]] for name, code in self._opinions.get(row, {}).items()]
            shown = self._rows.describe(row, self._evidence) | {"decisions": decisions}
            # The audit no longer doubts a decided row, which does not make it a random check.
            if row in self._checked or row in self._learned:
                shown["tier"] = "decided"
            return {"progress": self.progress(), "row": shown}

    def renew_lease(self, tab: str) -> None:
        with self._lock:
            self._take_edits()
            if tab in self._leases:
                self._leases[tab] = self._leases[tab]._replace(end=time.monotonic() + _LEASE_SECONDS)

    def act(self, reviewer: Reviewer, action: Action, key: str, fingerprint: str | None, label: str = "") -> None:
        """Add a line to the log. The `fingerprint` is that of the row which the reviewer saw.

        If this raises, nothing was saved.
        """
        with self._lock:
            self._take_edits()
            if self._unreadable:
                raise InputError(self._unreadable)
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
                drawn=self._origins.get(row, self._look_up(reviewer, row)[1]).value,
                action=action,
            )
            self._tally()

    def history(self, search: str = "") -> list[dict[str, Any]]:
        """Return the latest decisions that count and skips that stand, where key, label or reviewer has the text.

        Lines with that very key come first, and then those of disputed rows. The text `skipped` finds the skips.
        """
        with self._lock:
            self._take_edits()
            lines = pd.concat([self._log.decisions, self._open_skips()]).sort_index(ascending=False)
            disputed, text = {self._rows.keys[row] for row in self._disputed()}, search.strip().casefold()
            found = [
                line | {"is_disputed": line["key"] in disputed}
                for line in lines[["key", "given_label", "decision", "reviewer", "time"]].to_dict("records")
                if any(
                    text in cell.casefold() for cell in (line["key"], line["decision"] or "skipped", line["reviewer"])
                )
            ]
            found.sort(key=lambda line: (line["key"].casefold() != text, not line["is_disputed"]))
            return found[:_HISTORY_LINES]

    def progress(self) -> dict[str, Any]:
        with self._lock:
            evidence, checked = self._evidence, self._checked
            rate, low, high = evidence.findings.rate.remaining()
            labelled = [row for row in checked if row < len(self._table)]
            new = sum(row >= len(self._table) or self._origins.get(row) == Origin.NEW for row in checked)
            return {
                "source": self._table.source,
                "target": self._table.schema.target,
                "out": str(self._log.path),
                "rows": len(self._table) + len(self._unlabelled),
                "checked": len(checked) - new,
                "newly_labelled": new,
                "skipped": self._open_skips()["key"].nunique(),
                "relabelled": sum(self._rows.classes[checked[row]] != self._rows.given(row) for row in labelled),
                "disputed": len(self._disputed()),
                "suspects_left": int(evidence.is_suspect.sum() - evidence.is_suspect[labelled].sum()),
                "rate": {"value": rate, "low": low, "high": high, "note": explain_rate(evidence)},
                "is_learning": self._learned != checked and not self._failure,
                "failure": self._unreadable or self._misread or self._failure,
            }

    def _row_of(self, key: str) -> int:
        if key not in self._rows.keys:
            raise InputError(f"The table has no row with the key {key!r} any more. Reload the page.")
        return self._rows.keys.get_loc(key)

    def _next_for(self, reviewer: Reviewer) -> tuple[int, Origin] | None:
        """Return the row that the tab shows, if that is still open. Else unlabelled rows take turns with the queue."""
        now, skips = time.monotonic(), self._log.skips
        skipped = set(skips["key"][skips["reviewer"] == reviewer.name])
        taken = {lease.row for tab, lease in self._leases.items() if tab != reviewer.tab and lease.end > now}
        own = [(lease.row, lease.origin)] if (lease := self._leases.get(reviewer.tab)) else []
        queued = zip(map(int, self._queue), map(Origin, self._queue_origins), strict=True)
        unlabelled = ((row, Origin.NEW) for row in self._unlabelled)
        last = self._log.last_key_of(reviewer.name)
        was_labelled = last in self._rows.keys and self._row_of(str(last)) < len(self._table)
        for row, origin in chain(own, unlabelled, queued) if was_labelled else chain(own, queued, unlabelled):
            is_done = row in self._checked or reviewer.name in self._opinions.get(row, ())
            if not (is_done or row in taken or self._rows.keys[row] in skipped):
                return row, origin
        return None

    def _look_up(self, reviewer: Reviewer, row: int) -> tuple[int, Origin]:
        if (lease := self._leases.get(reviewer.tab)) and lease.row == row:
            return row, lease.origin
        return row, Origin.LOOKED_UP if row < len(self._table) else Origin.NEW

    def _open_skips(self) -> pd.DataFrame:
        skips = self._log.skips
        return skips.loc[[row >= 0 and row not in self._checked for row in self._rows.keys.get_indexer(skips["key"])]]

    def _disputed(self) -> list[int]:
        return [row for row, by_name in self._opinions.items() if len(set(by_name.values())) > 1]

    def _take_edits(self) -> None:
        """Nothing is saved while the file cannot be read, since that would overwrite the edit."""
        try:
            if self._log.refresh():
                self._tally()
            self._unreadable = ""
        except InputError as error:
            self._unreadable = f"{error} No decision can be saved until the file is repaired."

    def _tally(self) -> None:
        """Count each reviewer's decision on each row. A tie leaves the row open, for one more reviewer to settle."""
        classes, opinions, self._misread = self._encoded.classes, dict[int, dict[str, int]](), ""
        for line in self._log.decisions.to_dict("records"):
            if line["key"] not in self._rows.keys:
                continue
            row = self._row_of(line["key"])
            try:
                label = decided_label(line, self._rows.given(row), classes, f"{self._log.path}, key {line['key']!r}")
            except InputError as error:
                self._misread = f"{error} Correct that line, or a run will refuse the file. Other decisions are saved."
            else:
                opinions.setdefault(row, {})[line["reviewer"]] = self._rows.classes.index(spell(label))
        logged = {self._row_of(key): origin for key, origin in self._log.origins().items() if key in self._rows.keys}
        self._origins = logged | self._earlier_origins
        agreed = {row: majority(list(by_name.values())) for row, by_name in opinions.items()}
        self._opinions = opinions
        self._checked = {row: code for row, code in (self._earlier | agreed).items() if code is not None}
        self._changed.set()

    def _keep_learning(self) -> None:
        while self._changed.wait():
            self._changed.clear()
            with self._lock:
                checked, origins = self._checked, self._origins
            if checked == self._learned:
                continue
            positions = np.array(sorted(row for row in checked if row < len(self._table)), dtype=np.intp)
            truth = np.array([checked[row] for row in positions], dtype=np.int32)
            drawn = np.array([origins.get(row, Origin.UNKNOWN).value for row in positions], dtype=str)
            try:
                self._adopt(steps.revise(self._encoded.rows, self._evidence, Checked(positions, truth, drawn)))
                self._learned, self._failure = checked, ""
            except Exception as error:  # the decisions are safe, and the page must say that the order is stale
                self._failure = f"Your decisions are saved, but the audit could not learn from them: {error!r}"

    def _adopt(self, evidence: Evidence) -> None:
        rows = self._encoded.rows
        queue, is_random = steps.to_check(evidence, rows.seed)
        origins = np.where(is_random, Origin.RANDOM.value, Origin.SUSPECT.value)
        first_random = np.flatnonzero(is_random)[:1]
        if evidence.confirmed.sum() % 2 and len(first_random):  # each new queue starts with a suspect, so take turns
            order = np.r_[first_random, np.delete(np.arange(len(queue)), first_random)]
            queue, origins = queue[order], origins[order]
        if self._is_test is not None:
            queue = steps.to_check_for_testing(evidence, rows.y, self._is_test, rows.seed)
            origins = np.full(len(queue), Origin.TEST.value)
        with self._lock:
            self._evidence, self._queue, self._queue_origins = evidence, queue, origins
