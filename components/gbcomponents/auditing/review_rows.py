"""How the review page shows a row: its cells, what speaks against its label, its votes, and similar rows."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.auditing.scoring import Encoded
from gbcomponents.auditing.suspects import shown_features, tier_of
from gbcomponents.errors import InputError
from gbcomponents.tables import Table, conform
from gbcomponents.tables.columns.text import spell
from gbcore import steps
from gbcore.audit.objections import columns_against
from gbcore.selection.reasons import Evidence

_SIMILAR_ROWS = 2  # of each class
_SIMILAR_CLASSES = 4  # the likeliest
_SHOWN_COLUMNS = 200


class ReviewRows:
    """A table's labelled rows, numbered as in the audit, and after them its unlabelled ones."""

    def __init__(self, table: Table, encoded: Encoded, evidence: Evidence) -> None:
        both = table.changed(frame=pd.concat([table.frame, table.unlabelled]) if table.unlabelled_rows else table.frame)
        self.keys, self.classes = pd.Index(both.keys), [spell(label) for label in encoded.classes]
        if self.keys.has_duplicates or (self.keys == "").any():
            raise InputError(f"The id column {table.schema.id!r} has blank or repeated keys. Give each row its own.")
        self._table, self._rows = table, encoded.rows
        others = [name for name, role in table.schema.roles.items() if role == "ignored"]
        self._cells = both.own_rows[[*shown_features(table), *others]]
        self._space = encoded.rows.matrix("space")[:].astype(np.float32)
        self._lengths = np.einsum("rf,rf->r", self._space, self._space)
        self._unlabelled = conform(table.unlabelled, table.schema)
        self._unlabelled_proba = np.empty((0, len(self.classes)))
        if table.unlabelled_rows:
            self._unlabelled_proba = steps.predict_unlabelled(encoded.rows, evidence, self._unlabelled)

    def unlabelled_by_use(self) -> np.ndarray:
        """Return the unlabelled rows, first those between whose two likeliest classes the audit is least sure."""
        ranked = np.sort(self._unlabelled_proba, axis=1)
        return len(self._table) + np.argsort(ranked[:, -1] - ranked[:, -2], kind="stable")

    def given(self, row: int) -> str:
        return self.classes[self._rows.y[row]] if row < len(self._table) else ""

    def fingerprint(self, row: int) -> str:
        """A hash of the cells, by which a decision shows that it was made on this very row."""
        return hashlib.sha256(repr(self._texts(row, list(self._cells))).encode()).hexdigest()[:16]

    def describe(self, row: int, evidence: Evidence) -> dict[str, Any]:
        is_labelled, beyond = row < len(self._table), row - len(self._table)
        proba = evidence.findings.proba[row] if is_labelled else self._unlabelled_proba[beyond]
        likeliest = [self.classes[code] for code in np.argsort(-proba, kind="stable")]
        given = self.given(row)
        suggested = next(name for name in likeliest if name != given)
        chances = dict(zip(self.classes, proba.astype(float), strict=True))
        why = f"Going by its cells, the probability of {suggested!r} is {chances[suggested]:.0%}"
        against = columns_against(self._rows, evidence.model, np.array([row]))[0] if is_labelled else []
        columns = list(dict.fromkeys([*(name for name in against if name in self._cells), *self._cells]))[
            :_SHOWN_COLUMNS
        ]
        point = (
            self._space[row] if is_labelled else self._rows.encoder.view(self._unlabelled.iloc[[beyond]], "space")[0]
        )
        shown = list(dict.fromkeys([*filter(None, [given]), *likeliest]))[:_SIMILAR_CLASSES]
        return {
            "key": self.keys[row],
            "fingerprint": self.fingerprint(row),
            "classes": self.classes,
            "likeliest": likeliest,
            "given": given,
            "suggested": suggested,
            "score": float(evidence.findings.noise_score[row]) if is_labelled else None,
            "tier": str(tier_of(evidence.is_noise[row], evidence.is_suspect[row])) if is_labelled else "unlabelled",
            "why": f"{why}, and that of {given!r} is {chances[given]:.0%}." if given else f"{why}.",
            "against": against,
            "votes": self._votes(row) if is_labelled else [],
            "columns": columns,
            "cells": self._texts(row, columns),
            "similar": self._similar(row, point, shown, evidence.y, columns),
        }

    def _votes(self, row: int) -> list[list[str]]:
        votes = self._table.votes
        if votes is None:
            return []
        return votes.loc[votes["row"] == self._table.frame.index[row], ["annotator", "label"]].to_numpy().tolist()

    def _similar(self, row: int, point: np.ndarray, names: list[str], y: np.ndarray, columns: list[str]) -> list[Any]:
        distances, found = self._lengths - 2 * (self._space @ point), []
        for name in names:
            members = np.flatnonzero((y == self.classes.index(name)) & (np.arange(len(y)) != row))
            nearest = members[np.argsort(distances[members])[:_SIMILAR_ROWS]]
            found += [{"key": self.keys[at], "class": name, "cells": self._texts(at, columns)} for at in nearest]
        return found

    def _texts(self, row: int, columns: list[str]) -> list[str]:
        cells = self._cells.iloc[[row]][columns].astype(object).iloc[0]
        return ["" if pd.api.types.is_scalar(cell) and pd.isna(cell) else spell(cell) for cell in cells]
