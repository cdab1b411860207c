"""Judge the rows that are new or relabelled since the last accepted input, on their own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gbcomponents.errors import some
from gbcomponents.settings.splitting import SplitSettings
from gbcomponents.splitting.groups import groups_of
from gbcomponents.splitting.segments import Segmenter
from gbcomponents.splitting.sides import group_keys
from gbcomponents.splitting.times import times_of
from gbcomponents.tables import AnyTable, conform, key_hashes, row_hashes
from gbcomponents.tables.hash_sets import among
from gbcomponents.tables.hashing import hash_features, hash_keys
from gbcore.diagnostics.batches import FEWEST_ROWS, Agreement, OddSegment, Predicted, Reference, Verdict, agreement
from gbcore.utils.per_row import look_up

_FEWEST_ACCEPTED = 100  # rows from which to learn what sound labels look like
_NAMED_KEYS = 3
_NO_SPLIT = SplitSettings()
_LOST_SHARE = 0.3  # when more of the last input is gone, and replaced, its rows have probably changed in place


class Predictions(NamedTuple):
    """The champion's answers for a table."""

    proba: np.ndarray
    y: np.ndarray  # the places of the table's labels among the probabilities
    usual_slope: float  # on sound labels
    is_right: np.ndarray


@dataclass(frozen=True, eq=False)
class Ledger:
    """Hashes by which a later run knows an input's rows: by id, or else by their features."""

    by_id: bool
    rows: np.ndarray
    labelled: np.ndarray
    """Of each row together with its label."""
    newest: float = np.nan
    """The time of the newest row, under a split by time."""

    @classmethod
    def of(cls, table: AnyTable, time: str | None = None) -> Self:
        by_id = table.schema.id is not None
        rows = table.per_row("Hashing rows", hash_keys if by_id else hash_features)
        classes = table.labels.drop_duplicates()
        labelled = rows + look_up(_label_hashes(classes), table.codes(classes.tolist()))
        return cls(by_id, rows, labelled, float(np.nanmax(times_of(table, time).values)) if time else np.nan)

    @classmethod
    def of_keys(cls, keys: pd.Series, labels: pd.Series) -> Self:
        rows = key_hashes(keys)
        return cls(True, rows, rows + _label_hashes(labels))


def _label_hashes(labels: pd.Series) -> np.ndarray:
    return row_hashes(labels.to_frame("label"))


@dataclass(frozen=True, eq=False)
class Batch:
    """What was found in the new rows. `held` has the `Ledger.labelled` hashes of those that look spoilt."""

    message: str
    held: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def is_held(self) -> bool:
        return len(self.held) > 0


def judge_batch(
    table: AnyTable,
    now: Ledger,
    accepted: Ledger,
    held_before: np.ndarray,
    ask_champion: Callable[[], Predictions | None],
    *,
    seed: int,
    n_jobs: int | None,
    split: SplitSettings = _NO_SPLIT,
    is_checked: np.ndarray | bool = False,
    name_rows: bool = True,
    segmenters: Sequence[Segmenter] = (),
) -> Batch:
    """Judge the new rows, the relabelled ones and those held before apart, so that none dilutes another.

    Where too few accepted rows are left to learn from, the champion stands in for them.
    """
    is_old = among(now.labelled, accepted.labelled) | is_checked
    was_held, is_known = among(now.labelled, held_before) & ~is_old, among(now.rows, accepted.rows)
    if 0 < was_held.sum() < len(np.unique(held_before)):
        # A repair changes only the wrong labels. The rest, judged alone, would be a biased choice of the batch.
        span = slice(np.flatnonzero(was_held)[0], np.flatnonzero(was_held)[-1])
        was_held[span] = ~is_old[span]
    fresh = ~is_old & ~was_held
    groups = {"previously held": was_held, "new": fresh & ~is_known, "relabelled": fresh & is_known}
    batches = {name: np.flatnonzero(rows) for name, rows in groups.items() if rows.sum() >= FEWEST_ROWS}

    verdicts: dict[str, tuple[Agreement, Verdict]] = {}
    findings: list[tuple[np.ndarray, str]] = []
    if batches and is_old.sum() >= _FEWEST_ACCEPTED:
        classes = table.labels.drop_duplicates().tolist()
        y = table.codes(classes)
        old = np.flatnonzero(np.zeros_like(y, bool) | is_old)  # on a cluster, the positions then stay there too
        reference = reference_for(table, y, old, split=split, seed=seed, n_jobs=n_jobs)
        is_old_class = np.bincount(y[old], minlength=len(classes)) > 0  # a new class is news, which class drift tells
        batches = {name: rows[is_old_class[y[rows]]] for name, rows in batches.items()}
        predicted = {name: reference.predict(rows) for name, rows in batches.items() if len(rows) >= FEWEST_ROWS}
        verdicts = {name: reference.judge(each) for name, each in predicted.items()}
        if "relabelled" in verdicts and reference.are_borne_out(predicted["relabelled"]):
            verdicts["relabelled"] = verdicts["relabelled"][0], "sound"
        for name in sorted(verdicts.keys() - {"relabelled"}):
            if verdicts[name][1] == "sound" and (odd := reference.odd_shares(predicted[name], verdicts[name][0])):
                findings.append((batches[name], _about_odd_class(odd, classes, f"{name} rows")))
        if segmenters and "new" in verdicts and verdicts["new"][1] == "sound":
            findings += _odd_segments(table, reference, predicted["new"], classes, segmenters)
    elif batches and (champion := ask_champion()):
        for name, rows in batches.items():
            groups_of_rows = groups_of(table.at(rows), champion.y[rows], split.group)
            found = agreement(champion.proba[rows], champion.y[rows], champion.usual_slope, groups_of_rows)
            verdicts[name] = found, "spoilt" if found.is_poor else "sound"

    for name, (found, verdict) in verdicts.items():
        if verdict != "sound":
            rows = batches[name]
            sentence = (
                f"The labels of {len(rows):,} {name} rows ({_where(table, rows, name_rows)}) {_explain(found, verdict)}"
            )
            if verdict != "spoilt" and (champion := ask_champion()):
                sentence += f" The champion is right on {champion.is_right[rows].mean():.1%} of these rows."
            findings.append((rows, sentence))
    held = np.concatenate([now.labelled[:0], *(now.labelled[rows] for rows, _ in findings)])
    judged = sum(len(batches[name]) for name in verdicts)
    sound = (
        f"The labels of {judged:,} new or relabelled rows fit." if judged else "Too few rows are new to judge alone."
    )
    return Batch(
        " ".join(sentence for _, sentence in findings) or sound, held, _about_lost_rows(now, accepted, is_known)
    )


def reference_for(
    table: AnyTable, y: np.ndarray, accepted: np.ndarray, *, split: SplitSettings, seed: int, n_jobs: int | None
) -> Reference:
    """Fit trees to the rows at some positions, with the table's own groups and times."""
    keys = group_keys(table, split.group) if split.group else None
    times = times_of(table, split.time).values if split.time else None
    features = partial(_features_at, table)
    return Reference(features, table.schema.roles, y, accepted, seed, n_jobs, group_keys=keys, times=times)


def _odd_segments(
    table: AnyTable, reference: Reference, new: Predicted, classes: list[object], segmenters: Sequence[Segmenter]
) -> list[tuple[np.ndarray, str]]:
    segments = [(each.column, *segment) for each in segmenters for segment in each.rows_by_segment(table).items()]
    odd = reference.odd_segment(new, [rows for _, _, rows in segments])
    if odd is None:
        return []
    column, value, _ = segments[odd.place]
    return [(odd.rows, f"Where {column!r} is {value!r}, {_about_odd_class(odd, classes, 'new rows')}")]


def _about_odd_class(odd: OddSegment, classes: list[object], which: str) -> str:
    return (
        f"{odd.found:,} of the {len(odd.rows):,} {which} are labelled {classes[odd.code]!r}, and their features "
        f"suggest about {odd.expected:,.0f}. Check how they were labelled."
    )


def _features_at(table: AnyTable, positions: np.ndarray) -> pd.DataFrame:
    return conform(table.at(positions).load().frame, table.schema)


def _where(table: AnyTable, rows: np.ndarray, name_rows: bool) -> str:
    first, last = (table.labels.index[rows[[0, -1]]] + 1).tolist()
    where = f"rows {first:,} to {last:,}" if last - first < len(rows) * 1.1 else f"between rows {first:,} and {last:,}"
    if table.schema.id is not None and name_rows:
        keys = some(table.at(rows[:_NAMED_KEYS]).load().keys)
        where += f"; {table.schema.id} {keys} and {len(rows) - _NAMED_KEYS:,} more"
    return where


def _explain(found: Agreement, verdict: Verdict) -> str:
    if verdict == "changed":
        return (
            "follow the features in a new way that a model can learn. The world seems to have changed, or else the "
            "rule by which rows are labelled."
        )
    if verdict == "swapped or changed":
        return (
            "go against the earlier rows in a regular way. Either the names of classes were swapped, or the world has "
            "changed; the data cannot tell which."
        )
    if found.shift:
        return f"fit the row {'below' if found.shift > 0 else 'above'} better than their own, as if shifted by one row."
    if found.slope < -2 * found.error:
        return "go against their features, as if classes were swapped."
    return "look spoilt: the features predict them much worse than earlier labels, and show no new pattern in them."


def _about_lost_rows(now: Ledger, accepted: Ledger, is_known: np.ndarray) -> tuple[str, ...]:
    if now.by_id or accepted.by_id or 1 - is_known.mean() < _LOST_SHARE:
        return ()
    lost = 1 - among(accepted.rows, now.rows).mean()
    if lost < _LOST_SHARE:
        return ()
    return (
        f"{lost:.0%} of the last input's rows cannot be found again by their cells. If cells change over time, name "
        "a column of lasting keys with --id: without an id, rows change sides in the split, and the gate cannot tell "
        "which rows the champion has seen.",
    )
