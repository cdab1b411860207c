"""The file in which a person checks labels."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from gbcomponents.auditing.scoring import Audit, Encoded
from gbcomponents.tables import Table, write_table
from gbcomponents.tables.review_files import NoReviewFile, read_lines
from gbcomponents.tables.side_tables import match_keys
from gbcomponents.tables.sources.files import open_filesystem
from gbcore import steps
from gbcore.audit.objections import columns_against
from gbcore.data.origin import Origin

NEIGHBOURS = 3
EXPLAINED_ROWS = 10_000
_TEST_CHECKS = 400  # any start of the list will do, and this many measure an accuracy to about two points


def tier_of(is_noise: np.ndarray, is_suspect: np.ndarray) -> np.ndarray:
    """Say why each row is on a list of rows to check."""
    return np.select([is_noise, is_suspect], ["likely wrong", "worth a look"], "random check")


def list_to_check(rows: Table, encoded: Encoded, audit: Audit, is_test: np.ndarray | None = None) -> pd.DataFrame:
    """Return the suspects and enough random rows to measure the rate, most useful first, with an empty `decision`.

    Given the flags of a run's test rows, return instead those of them that measure the model's true accuracy.
    """
    evidence = audit.evidence
    order, is_random = steps.to_check(evidence, encoded.rows.seed)
    last_suspect = np.flatnonzero(evidence.is_suspect[order]).max(initial=-1)
    positions = order[: max(last_suspect + 1, evidence.findings.rate.checks_wanted)]
    drawn = np.where(is_random[: len(positions)], Origin.RANDOM.value, Origin.SUSPECT.value)
    if is_test is not None:
        positions = steps.to_check_for_testing(evidence, encoded.rows.y, is_test, encoded.rows.seed)[:_TEST_CHECKS]
        drawn = np.full(len(positions), Origin.TEST.value)
    listed = audit.rows.iloc[positions]
    nearest = _nearest_disagreeing(rows, encoded, evidence.y, positions[:EXPLAINED_ROWS])
    against = ["; ".join(names) for names in columns_against(encoded.rows, evidence.model, positions[:EXPLAINED_ROWS])]
    lines = listed[["key", "given_label", "suggested_label"]].assign(
        noise_score=listed["noise_score"].round(4),
        decision="",
        nearest_disagreeing=pd.Series(nearest, index=listed.index[:EXPLAINED_ROWS], dtype="str"),
        speaks_against=pd.Series(against, index=listed.index[:EXPLAINED_ROWS], dtype="str"),
        tier=tier_of(evidence.is_noise[positions], evidence.is_suspect[positions]),
        drawn=drawn,
    )
    lines.insert(0, "rank", np.arange(1, len(lines) + 1))
    features = rows.own_rows[shown_features(rows)]
    joined = lines.merge(features, how="left", left_index=True, right_index=True, suffixes=("", " (feature)"))
    return joined.reset_index(drop=True)


def shown_features(rows: Table) -> list[str]:
    """Return the features that a person can read."""
    return [name for name in rows.schema.features if rows.schema.roles[name] != "embedding"]


def write_to_check(lines: pd.DataFrame, out: str, inputs: Sequence[str]) -> tuple[str, ...]:
    """Write the list. If `out` is a review file already, its decided lines stay, after the new ones."""
    earlier = pd.DataFrame({"decision": []})
    with suppress(NoReviewFile):
        earlier = read_lines(out).frame if _has_content(out) else earlier
    decided = earlier[earlier["decision"] != ""].replace("", None)
    if decided.empty:
        return write_table(lines, out, inputs=inputs, for_people=True)
    lines = lines[~lines["key"].isin(match_keys(decided["key"], lines["key"]))]
    for name in lines.select_dtypes("number").columns.intersection(decided.columns):
        with suppress(ValueError):
            decided[name] = pd.to_numeric(decided[name])
    both = pd.concat([lines.astype(object), decided.astype(object)], ignore_index=True)
    both["rank"] = pd.Series(np.arange(1, len(lines) + 1), dtype="Int64")
    kept = f"{out} already held {len(decided):,} decided lines. They are kept, at its end."
    return (*write_table(both, out, inputs=inputs, for_people=True), kept)


def _has_content(out: str) -> bool:
    if "://" not in out:
        return Path(out).expanduser().is_file() and Path(out).expanduser().stat().st_size > 0
    filesystem, path = open_filesystem(out)
    return bool(filesystem.isfile(path))


def _nearest_disagreeing(rows: Table, encoded: Encoded, y: np.ndarray, positions: np.ndarray) -> list[str]:
    """Name the nearest rows with another label, as `key (label)`, searching one class at a time."""
    from sklearn.neighbors import NearestNeighbors

    if not len(positions):
        return []
    distances, found = [], []
    for code in np.unique(y):
        members = np.flatnonzero(y == code)
        search = NearestNeighbors(n_neighbors=min(NEIGHBOURS, len(members))).fit(encoded.rows.matrix("space")[members])
        distance, nearest = search.kneighbors(encoded.rows.matrix("space")[positions])
        distances.append(np.where(y[positions, None] == code, np.inf, distance))
        found.append(members[nearest])
    best = np.take_along_axis(np.hstack(found), np.hstack(distances).argsort(kind="stable")[:, :NEIGHBOURS], axis=1)
    keys = rows.keys.to_numpy()
    return [
        "; ".join(f"{keys[row]} ({encoded.classes[y[row]]})" for row in others if y[row] != y[position])
        for position, others in zip(positions, best, strict=True)
    ]
