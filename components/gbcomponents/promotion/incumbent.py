"""A champion as the gate knows it, and the rows that have arrived since it was trained."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gbcomponents.model.predicting import Model
from gbcomponents.promotion.gate import Candidate
from gbcomponents.tables import AnyTable, Schema, Table, row_hashes
from gbcomponents.tables.hash_sets import among
from gbcomponents.tables.hashing import hash_keys
from gbcomponents.validation.batches import Ledger
from gbcore.metrics.comparison import FEWEST_GROUPS, Score, independent_gain

_FEWEST_ARRIVED = 50  # rows; on fewer, the comparison of the two scored models says more
_WANTED_JUDGED = 200  # rows that are held out before any arrived row is given to the new model's fit
_DECAY_CHANCE = 0.01  # as the monitor has it


@dataclass(frozen=True, eq=False)
class Incumbent:
    """A present or earlier champion. Under a split by time it was `scored` before it learned the newest rows."""

    serving: Model
    scored: Candidate
    ledger: Ledger | None = None
    """The rows of its run's input."""
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    intervals: Mapping[str, Sequence[float | None]] = field(default_factory=dict)

    @property
    def version(self) -> int:
        return self.scored.version

    def arrived_since(self, table: AnyTable, times: np.ndarray) -> np.ndarray | None:
        """Flag the labelled rows that its input did not have, or return None if that cannot be told."""
        return arrived_since(self.ledger, self.serving.schema, table, times) if self.ledger else None

    def fall(self, name: str, now: Score | None, tolerance: float) -> str | None:
        """Describe how a score on new rows has fallen below its test score, if it clearly has."""
        then, bounds = self.metrics.get(name), [each for each in self.intervals.get(name, ()) if each is not None]
        if now is None or then is None or now.support < FEWEST_GROUPS or np.isfinite(bounds).sum() != 2:
            return None
        if not independent_gain(name, now, then, bounds).is_loss(tolerance, _DECAY_CHANCE):
            return None
        return f"its {name} is now {now.value:.3f}, against {then:.3f} when it was trained"


def arrived_since(ledger: Ledger, schema: Schema, table: AnyTable, times: np.ndarray) -> np.ndarray | None:
    """Flag the labelled rows that an earlier input did not have. Without ids, cells may change, so times are surer."""
    if ledger.by_id and schema.id == table.schema.id:
        return ~among(table.per_row("Hashing keys", hash_keys), ledger.rows)
    if np.isfinite(ledger.newest):
        return times > ledger.newest
    if ledger.by_id or not set(schema.features) <= table.schema.roles.keys():
        return None
    return ~among(table.per_row("Hashing rows", partial(_hash_columns, schema.features)), ledger.rows)


def newest_arrivals(has_arrived: np.ndarray | None, times: np.ndarray, is_test: np.ndarray) -> np.ndarray | None:
    """Flag the rows on which to compare: the newer half of those that arrived, as far as they are test rows.

    The older half goes to the new model, so that the comparison shows what newer rows are worth.
    """
    if has_arrived is None or (has_arrived & is_test).sum() < _FEWEST_ARRIVED:
        return None
    candidates = np.sort(times[has_arrived & is_test])[::-1]
    wanted = min(len(candidates), max(_WANTED_JUDGED, has_arrived.sum() // 2))
    return has_arrived & is_test & ~(times < candidates[wanted - 1])


def _hash_columns(names: list[str], part: Table) -> np.ndarray:
    return row_hashes(part.frame[names])
