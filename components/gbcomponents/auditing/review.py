"""One person's review of a table: the queue of rows, the decisions, and the audit that learns from them."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing.scoring import Audit, Encoded, explain_rate
from gbcomponents.auditing.suspects import tier_of
from gbcomponents.errors import InputError
from gbcomponents.tables import Table, write_table
from gbcomponents.tables.columns.text import spell
from gbcomponents.tables.corrections import read_lines
from gbcore import steps
from gbcore.audit.checks import Checked
from gbcore.selection.reasons import Evidence

_SIMILAR_ROWS = 2  # of each class
_SIMILAR_CLASSES = 4  # the likeliest
_SHOWN_COLUMNS = 200
_LINE = ["key", "given_label", "suggested_label", "noise_score", "decision"]


class ReviewSession:
    """Safe for any number of threads. A decision is on disk when `decide` returns; the audit catches up behind it."""

    def __init__(
        self, table: Table, encoded: Encoded, audit: Audit, out: Path, is_test: np.ndarray | None = None
    ) -> None:
        self._keys = table.keys.to_numpy()
        if table.keys.duplicated().any() or (table.keys == "").any():
            raise InputError(f"The id column {table.schema.id!r} has blank or repeated keys. Give each row its own.")
        self._table, self._encoded, self._out, self._is_test = table, encoded, out, is_test
        self._cells = table.own_rows[[name for name, role in table.schema.roles.items() if role != "embedding"]]
        self._space = encoded.rows.matrix("space")[:].astype(np.float32)
        self._lengths = np.einsum("rf,rf->r", self._space, self._space)
        lines = read_lines(str(out)) if out.exists() else pd.DataFrame(columns=_LINE)
        self._lines = {
            line["key"]: line
            for line in lines.sort_values("decision", key=lambda text: text != "", kind="stable").to_dict("records")
        }
        self._columns = list(dict.fromkeys([*lines.columns, *_LINE]))
        self._checked = dict(zip(encoded.checked.positions.tolist(), encoded.checked.truth.tolist(), strict=True))
        self._skipped: set[int] = set()
        self._lock, self._changed = threading.Lock(), threading.Event()
        self._adopt(audit.evidence)
        threading.Thread(target=self._keep_learning, name="gbflow-review", daemon=True).start()

    def view(self, row: int | None = None) -> dict[str, Any]:
        """Return the progress, and a row to check: the one asked for, or else the most useful."""
        with self._lock:
            waiting = (int(at) for at in self._queue if at not in self._checked and at not in self._skipped)
            row = next(waiting, None) if row is None else self._existing(row)
            return {"progress": self._progress(), "row": None if row is None else self._describe(row)}

    def progress(self) -> dict[str, Any]:
        with self._lock:
            return self._progress()

    def decide(self, row: int, code: int | None) -> None:
        """Record the class of a row, or with None take its decision back."""
        classes, findings = self._encoded.classes, self._evidence.findings
        if code is not None and not 0 <= code < len(classes):
            raise InputError(f"There is no class number {code}.")
        with self._lock:
            key = self._keys[self._existing(row)]
            line = self._lines.get(key, {}) | {
                "key": key,
                "given_label": spell(classes[self._encoded.rows.y[row]]),
                "suggested_label": spell(classes[findings.alternative[row]]),
                "noise_score": f"{findings.noise_score[row]:.4f}",
                "decision": "" if code is None else spell(classes[code]),
            }
            lines = self._lines | {key: line}
            write_table(pd.DataFrame(lines.values(), columns=self._columns, dtype="str"), self._out, for_people=True)
            self._lines = lines
            self._skipped.discard(row)
            self._checked.pop(row, None)
            self._checked |= {} if code is None else {row: code}
        self._changed.set()

    def skip(self, row: int) -> None:
        """Leave a row out of the queue until the review is started again."""
        with self._lock:
            self._skipped.add(self._existing(row))

    def _existing(self, row: int) -> int:
        if not 0 <= row < len(self._keys):
            raise InputError(f"There is no row number {row}.")
        return row

    def _keep_learning(self) -> None:
        while self._changed.wait():
            self._changed.clear()
            with self._lock:
                positions = np.array(sorted(self._checked), dtype=np.intp)
                checked = Checked(positions, np.array([self._checked[at] for at in positions], dtype=np.int32))
            self._adopt(steps.revise(self._encoded.rows, self._evidence, checked))

    def _adopt(self, evidence: Evidence) -> None:
        queue, is_random = steps.to_check(evidence, self._encoded.rows.seed)
        drawn = np.flatnonzero(is_random)[:1]
        if evidence.confirmed.sum() % 2 and len(drawn):  # each new queue starts with a suspect, so take turns
            queue = np.r_[queue[drawn], np.delete(queue, drawn)]
        if self._is_test is not None:
            queue = steps.to_check_for_testing(evidence, self._encoded.rows.y, self._is_test, self._encoded.rows.seed)
        with self._lock:
            self._evidence, self._queue = evidence, queue

    def _progress(self) -> dict[str, Any]:
        evidence, given = self._evidence, self._encoded.rows.y
        rate, low, high = evidence.findings.rate.remaining()
        return {
            "source": self._table.source,
            "out": str(self._out),
            "rows": len(given),
            "checked": len(self._checked),
            "relabelled": sum(int(code != given[row]) for row, code in self._checked.items()),
            "suspects_left": int(evidence.is_suspect.sum() - evidence.is_suspect[list(self._checked)].sum()),
            "rate": {"value": rate, "low": low, "high": high, "note": explain_rate(evidence)},
            "is_learning": int(evidence.confirmed.sum()) != len(self._checked),
        }

    def _describe(self, row: int) -> dict[str, Any]:
        evidence, names = self._evidence, [spell(label) for label in self._encoded.classes]
        given, proba = int(self._encoded.rows.y[row]), evidence.findings.proba[row]
        alternative = int(np.where(np.arange(len(names)) == given, -1, proba).argmax())
        likeliest = list(dict.fromkeys([given, alternative, *np.argsort(-proba).tolist()]))[:_SIMILAR_CLASSES]
        return {
            "row": row,
            "key": self._keys[row],
            "classes": names,
            "given": given,
            "suggested": alternative,
            "tier": str(tier_of(evidence.is_noise[row], evidence.is_suspect[row])),
            "why": (
                f"Going by its other cells, the chance of {names[given]!r} is {proba[given]:.0%}, and that of "
                f"{names[alternative]!r} is {proba[alternative]:.0%}."
            ),
            "columns": list(self._cells.columns[:_SHOWN_COLUMNS]),
            "cells": self._texts(row),
            "similar": self._similar(row, likeliest),
        }

    def _similar(self, row: int, codes: list[int]) -> list[dict[str, Any]]:
        distances, found = self._lengths - 2 * (self._space @ self._space[row]), []
        for code in codes:
            members = np.flatnonzero((self._evidence.y == code) & (np.arange(len(distances)) != row))
            nearest = members[np.argsort(distances[members])[:_SIMILAR_ROWS]]
            found += [{"key": self._keys[at], "class": code, "cells": self._texts(at)} for at in nearest]
        return found

    def _texts(self, row: int) -> list[str]:
        cells = self._cells.iloc[[row], :_SHOWN_COLUMNS].astype(object).iloc[0]
        return ["" if pd.isna(cell) else spell(cell) for cell in cells]
