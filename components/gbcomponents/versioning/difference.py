"""How two samples differ."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.tables import row_hashes
from gbcomponents.versioning.manifest import Manifest


@dataclass(frozen=True)
class RowDifference:
    """Keys of the rows that differ: as in the old sample for those removed, and as in the new one for the rest."""

    matched_by: str
    added: list[str]
    removed: list[str]
    relabelled: list[str]
    edited: list[str]
    unchanged: int


def diff_rows(old: pd.DataFrame, old_manifest: Manifest, new: pd.DataFrame, new_manifest: Manifest) -> RowDifference:
    """Match the rows of two samples by their id column if they share one, and otherwise by their values.

    Row numbers are never matched, since they shift when the source is sorted or grows. Only the columns that both
    samples have are compared.
    """
    by_id = old_manifest.id is not None and old_manifest.id == new_manifest.id
    targets = (old_manifest.target, new_manifest.target)
    shared = [column for column in old.columns if column in new.columns and column not in targets]
    before, after = _describe(old, old_manifest, shared), _describe(new, new_manifest, shared)
    identity = "id" if by_id else "cells"
    # Equal rows pair off first, so that a duplicate with another label is not mistaken for a relabelled row.
    same, before, after = _pair(before, after, list({identity, "cells", "label"}))
    changed, removed, added = _pair(before, after, [identity])
    return RowDifference(
        matched_by="id" if by_id else "values",
        added=added["key"].tolist(),
        removed=removed["key"].tolist(),
        relabelled=changed.loc[changed["label"] != changed["old_label"], "key"].tolist(),
        edited=changed.loc[changed["cells"] != changed["old_cells"], "key"].tolist(),
        unchanged=len(same),
    )


def diff_values(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the old and new value of every key where they differ. An absent value is None."""
    return {key: {"old": old.get(key), "new": new.get(key)} for key in {**old, **new} if old.get(key) != new.get(key)}


def _describe(frame: pd.DataFrame, manifest: Manifest, columns: list[str]) -> pd.DataFrame:
    def hashed(names: list[str]) -> np.ndarray:
        return np.asarray(row_hashes(frame[names].set_axis([str(n) for n in range(len(names))], axis=1)))

    keys = frame[manifest.id] if manifest.id else frame.index + 1
    return pd.DataFrame(
        {
            "key": keys.astype(str).to_numpy(),
            "id": hashed([manifest.id]) if manifest.id else 0,
            "cells": hashed(columns) if columns else 0,
            "label": hashed([manifest.target]),
        }
    )


def _pair(old: pd.DataFrame, new: pd.DataFrame, on: list[str]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Pair rows one to one on some columns. Return the pairs, and the old and the new rows that are left."""
    left, right = (rows.set_index([*on, rows.groupby(on).cumcount()]).index for rows in (old, new))
    partner = left.get_indexer(right)
    found = partner >= 0
    partners = old.iloc[partner[found]].add_prefix("old_").set_axis(new.index[found])
    return new[found].join(partners), old.drop(old.index[partner[found]]), new[~found]
