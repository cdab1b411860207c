"""The test rows, and how any model is scored on them."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gbcomponents.model.predicting import Model
from gbcomponents.splitting.groups import groups_of
from gbcomponents.tables import AnyTable, Table, match_label
from gbcore.metrics import Aim, Comparison, Score, measure


@dataclass(frozen=True, eq=False)
class TestSet:
    """Test rows, with the training rows' classes, how their labels seem to be wrong, and what the model is for."""

    __test__ = False  # pytest would collect it by its name

    rows: AnyTable
    trained_classes: list[Any]
    transition_matrix: np.ndarray
    aim: Aim | None = None
    group: str | None = None
    """The column of the user's own groups."""
    _shares: dict[Model, np.ndarray] = field(default_factory=dict, repr=False)

    @cached_property
    def classes(self) -> list[Any]:
        return list(dict.fromkeys([*self.trained_classes, *self.rows.labels.drop_duplicates().tolist()]))

    @cached_property
    def truth(self) -> np.ndarray:
        return pd.Index(self.classes).get_indexer(self.rows.labels)

    @cached_property
    def groups(self) -> np.ndarray:
        return groups_of(self.rows, self.truth, self.group)

    @cached_property
    def sought(self) -> int:
        return (self.aim or Aim.plain(self.truth, len(self.classes))).sought

    def answers(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Return a model's probabilities and classes. The last place stands for any class that only the model knows.

        Classes match by their text, since a label may be read as 1 on one day and as "1" on another.
        """
        if model not in self._shares:
            self._shares[model] = self.rows.collect("Predicting", partial(_predict, model))
        matches = [label if label in self.classes else match_label(str(label), self.classes) for label in model.classes]
        places = np.array([len(self.classes) if match is None else self.classes.index(match) for match in matches])
        shares = self._shares[model]
        return shares @ np.eye(len(self.classes) + 1)[places], places[model.decision.choose(shares)]

    def padded(self, transition_matrix: np.ndarray) -> np.ndarray:
        """Extend a matrix of the trained classes to all places of `answers`, whose other labels count as right."""
        padded, known = np.eye(len(self.classes) + 1), len(self.trained_classes)
        padded[:known, :known] = transition_matrix
        return padded

    def scores(
        self, answers: tuple[np.ndarray, np.ndarray], among: np.ndarray | slice = slice(None)
    ) -> dict[str, Score]:
        costs = np.ones(len(self.classes) + 1)
        if self.aim:
            costs[: len(self.aim.costs)] = self.aim.costs
        matrix, aim = self.padded(self.transition_matrix), Aim(self.sought, costs)
        return measure(self.truth[among], answers[0][among], answers[1][among], matrix, aim, self.groups[among])

    def compare(self, model: Model, other: Model, among: np.ndarray | slice = slice(None)) -> Comparison:
        ours = self.scores(self.answers(model), among)
        return Comparison(ours, ours if other is model else self.scores(self.answers(other), among))


def withdrawn_features(model: Model, rows: AnyTable) -> list[str]:
    """Return the features of a model that the table now ignores, such as a leak that the user has found."""
    return [name for name in model.schema.features if rows.schema.roles.get(name) == "ignored"]


def _predict(model: Model, part: Table) -> np.ndarray:
    """A withdrawn feature is shuffled, so that an earlier model earns nothing from it."""
    rows = part.own_rows if model.schema.format_version == 1 else part.frame  # it knows fewer notations
    with_offsets = [name for name in model.schema.features if name in part.schema.zones and name in part.written]
    if other_clocks := [name for name in with_offsets if model.schema.zones.get(name) != part.schema.zones[name]]:
        rows = rows.assign(**part.own_rows[other_clocks])
    order = np.random.default_rng(0).permutation(len(rows))
    shuffled = {name: rows[name].array.take(order) for name in withdrawn_features(model, part)}
    return model.predict_proba(rows.assign(**shuffled)).to_numpy()
