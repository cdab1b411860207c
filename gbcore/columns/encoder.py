"""The one encoder behind the audit, the balls and the models."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from itertools import chain
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from gbcore.columns.base import Features, Transformer
from gbcore.columns.grams import Grams
from gbcore.columns.kinds import Kind, read_times, shares_words, typed
from gbcore.columns.levels import MANY_LEVELS, Codes, Levels
from gbcore.columns.numbers import Numbers
from gbcore.columns.packed import Packed
from gbcore.columns.pairs import MOST_PAIRED, Pairs
from gbcore.columns.scores import Scores
from gbcore.columns.times import Calendar
from gbcore.columns.vectors import Components, Sentences, Vectors
from gbcore.columns.wide import Terms, Wide
from gbcore.columns.words import Words
from gbcore.columns.zones import zone_warnings
from gbcore.text.files import DISTRIBUTIONS
from gbcore.text.model import TextModel

View = Literal["space", "trees", "wide"]
_AnyTransformer = Annotated[
    Numbers | Calendar | Levels | Codes | Words | Vectors | Sentences, Field(discriminator="kind")
]

_BLOCK_ROWS = 20_000  # encoded at a time, which bounds the memory beside the result
_SCORED_ROWS = 50  # fewer leave a fold's regression too little
_NEIGHBOURING_VALUES = 4  # that a quantity would give much the same classes
_CODE_CHANCE = 1e-4  # of taking a quantity for a code
_PLAIN_CODE = 5  # neighbours that differ this many times more than by chance matter beside any trend
_OUTSIDE_SHARE = 0.1  # of the rows; fewer are outliers, as the training rows had some
_CUT_SHARE = 0.01  # of the texts; fewer long ones do not change a model
_BLIND_SHARE = 0.25  # more gaps than in training, by this share of the rows, are worth a warning


class Views(NamedTuple):
    """The same rows for distances and for boosters, and the terms of their texts and embeddings if they have any."""

    space: Packed
    trees: np.ndarray
    terms: Terms | None = None
    linear_features: tuple[list[int], list[int]] | None = None  # the `numbers` and `levels` of the wide view

    @property
    def wide(self) -> Wide:
        return Wide(self.trees, self.terms, *self.linear_features) if self.linear_features else Wide.of(self.trees)

    def take(self, rows: np.ndarray | slice) -> "Views":
        return Views(
            self.space.take(rows), self.trees[rows], self.terms and self.terms.take(rows), self.linear_features
        )


class Encoder(BaseModel):
    """The encoding of each column, fitted on training rows. It is saved as JSON."""

    model_config = ConfigDict(frozen=True)

    kinds: dict[str, Kind]
    columns: tuple[_AnyTransformer, ...]
    scores: tuple[Scores, ...] = ()
    pairs: Pairs | None = None
    zones: dict[str, str | None] = {}
    """The zone that each column of times came with. Without one, its times are read in UTC."""
    grams: tuple[Grams, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An encoder may have been pickled without `pairs` or `grams`."""
        state["__dict__"] = {"pairs": None, "zones": {}, "grams": (), **state["__dict__"]}
        super().__setstate__(state)

    @classmethod
    def fit(
        cls,
        frame: pd.DataFrame,
        kinds: Mapping[str, Kind],
        y: np.ndarray,
        groups: np.ndarray,
        folds: np.ndarray,
        text_model: TextModel | None = None,
    ) -> Self:
        """Learn from rows whose classes `y` are numbered from 0, given each row's group and fold."""
        used = {name: kind for name, kind in kinds.items() if kind != "ignored"}
        zones = {name: read_times(frame[name]).zone for name, kind in used.items() if kind == "datetime"}
        cells = {name: typed(frame[name], kind, zones.get(name)) for name, kind in used.items()}
        columns = tuple(each for name, kind in used.items() for each in _fit_column(cells[name], kind, y, groups))
        if text_model:
            texts = (cells[name] for name, kind in used.items() if kind == "text" and cells[name].count())
            columns += tuple(Sentences.fit(each, text_model) for each in texts)
        wide = [place for place, each in enumerate(columns) if isinstance(each, Codes | Words | Components)]
        grams = tuple(Grams.fit(cells[each.column]) for each in columns if isinstance(each, Words))
        if len(y) < _SCORED_ROWS or folds.min() == folds.max():
            return cls(kinds=used, zones=zones, columns=columns, grams=grams)
        terms = {place: columns[place].encode(cells[columns[place].column]).terms for place in wide}
        scores = tuple(Scores.fit((place,), terms[place], y, folds) for place in wide)
        paired, pairs = tuple(place for place in wide if isinstance(columns[place], Codes))[:MOST_PAIRED], None
        if len(paired) > 1:
            pairs = Pairs.fit(paired, np.column_stack([terms[place].indices for place in paired]), y, groups, folds)
        return cls(kinds=used, zones=zones, columns=columns, scores=scores, pairs=pairs, grams=grams)

    @property
    def distributions(self) -> list[str]:
        """What encoding rows needs beside the libraries that this package imports for every table."""
        return list(DISTRIBUTIONS) if self.text_model else []

    @property
    def text_model(self) -> TextModel | None:
        return next((each.text_model for each in self.columns if isinstance(each, Sentences)), None)

    @property
    def cut_texts(self) -> list[str]:
        """Name the columns with many texts that are longer than the text model reads."""
        return [
            f"{each.cut_share:.0%} of the texts in column {each.column!r} are longer than the "
            f"{each.text_model.runtime.most_tokens} tokens that the text model reads, so it embeds only their start. "
            "The word features read on. If the end matters, split the column or use a model for longer texts."
            for each in self.columns
            if isinstance(each, Sentences) and each.cut_share >= _CUT_SHARE
        ]

    @property
    def names(self) -> list[str]:
        """A name for each column of the space."""
        return [name for column in self.columns for name in column.names]

    @property
    def is_quantity(self) -> np.ndarray:
        """Flags the columns of the space that were scaled one by one, and so may be scaled again."""
        return np.array(
            [isinstance(each, Numbers) and not at for each in self.columns for at in range(len(each.names))]
        )

    def sources(self, view: View) -> list[tuple[str, ...]]:
        """Return, for each column of a view, the table's columns that it comes from."""
        if view == "space":
            return [(each.column,) for each in self.columns for _ in each.names]
        if view == "wide":
            return self.sources("trees") + [(each.column,) for each in self._with_terms]
        own = [(each.column,) for each in self.columns for _ in range(each.tree_width)]
        derived = [each.sources for each in self.scores for _ in each.weights.T]
        derived += self.pairs.feature_sources if self.pairs else []
        return own + [tuple(self.columns[place].column for place in places) for places in derived]

    @property
    def categories(self) -> list[int]:
        """The columns of the trees' view that hold native categories."""
        starts = np.cumsum([0, *(each.tree_width for each in self.columns)]).tolist()
        return [
            at for at, each in zip(starts, self.columns, strict=False) if isinstance(each, Levels) and each.is_native
        ]

    @property
    def scored(self) -> list[int]:
        """The columns of the trees' view that hold class scores."""
        first, width = sum(each.tree_width for each in self.columns), len(self.sources("trees"))
        of_pairs = self.pairs.scores.weights.shape[1] if self.pairs else 0
        of_columns = sum(each.weights.shape[1] for each in self.scores)
        return [*range(first, first + of_columns), *range(width - of_pairs, width)]

    def views(self, frame: pd.DataFrame, folds: np.ndarray | None = None) -> Views:
        """Encode rows. Training rows give their `folds`, so that their group's labels stay out of their features."""
        stored, trees = self._encode(frame, folds, ("space", "trees"))
        return Views(self._packed(stored), trees, self.terms_of(frame), self._linear_features)

    def view(self, frame: pd.DataFrame, view: View) -> Any:
        """Encode new rows for one kind of learner."""
        if view == "wide":
            return self.wide(self.view(frame, "trees"), self.terms_of(frame))
        matrix = self._encode(frame, None, (view,))[0]
        return matrix if view == "trees" else self._packed(matrix)[:]

    def wide(self, trees: Any, terms: Terms | None) -> Wide:
        """Put the trees' view of some rows and their terms together."""
        return Wide(trees, terms, *self._linear_features)

    @property
    def term_columns(self) -> list[str]:
        """The columns that have terms."""
        return list(dict.fromkeys(each.column for each in self._with_terms))

    def terms_of(self, frame: pd.DataFrame) -> Terms | None:
        return self.terms(frame[self.term_columns].take, len(frame)) if self._with_terms else None

    def terms(self, frame_at: Callable[[np.ndarray], pd.DataFrame], rows: int) -> Terms | None:
        """Return the terms of so many rows, given a function that fetches those at some positions."""
        widths = tuple(each.width for each in self._with_terms)
        return Terms(partial(_terms_at, self, frame_at), rows, widths) if widths else None

    @property
    def _with_terms(self) -> list[Grams | Components]:
        return [*self.grams, *(each for each in self.columns if isinstance(each, Components))]

    @cached_property
    def _linear_features(self) -> tuple[list[int], list[int]]:
        own = [(each,) for each in self.columns for _ in range(each.tree_width)]
        scored = [tuple(self.columns[at] for at in each.sources) for each in self.scores for _ in each.weights.T]
        levels = [at for at, (each,) in enumerate(own) if isinstance(each, Levels)]
        summaries = [at for at, each in enumerate(own + scored) if isinstance(each[0], Words | Components)]
        return sorted({*range(len(self.sources("trees")))} - {*levels, *summaries}), levels

    @property
    def part_width(self) -> int:
        return len(self.sources("trees")) + len(self._paired)

    def from_parts(self, summed: np.ndarray) -> np.ndarray:
        """Return the trees' view of rows, given the sum of the parts of all their columns."""
        if not self.pairs:
            return summed
        trees, codes = np.hsplit(summed, [-len(self._paired)])
        of_pairs = self.pairs.encode(codes, None)
        trees[:, -of_pairs.shape[1] :] = of_pairs
        return trees

    def part_of(self, cells: pd.Series) -> np.ndarray:
        """Return what one column adds to the trees' view, followed by its code if that is paired with others."""
        name, start = str(cells.name), 0
        cells, part = typed(cells, self.kinds[name]), np.zeros((len(cells), self.part_width), np.float32)
        own = {place: each.encode(cells) for place, each in enumerate(self.columns) if each.column == name}
        for place, each in enumerate(self.columns):
            part[:, start : start + each.tree_width] = own[place].trees if place in own else 0
            start += each.tree_width
        for scores in self.scores:
            first, scored = 0, slice(start, start := start + scores.weights.shape[1])
            for place in scores.sources:
                column = self.columns[place]
                count = len(column.levels) + 1 if isinstance(column, Codes) else len(scores.weights)
                if place in own:
                    part[:, scored] = own[place].terms @ scores.weights[first : first + count]
                first += count
        for at, place in enumerate(self._paired, start=-len(self._paired)):
            part[:, at] = own[place].terms.indices if place in own else 0
        return part

    def far_outside(self, frame: pd.DataFrame) -> list[str]:
        """Name the numeric columns many of whose values lie far outside the range of the training rows."""
        few, found = frame.iloc[:: len(frame) // _BLOCK_ROWS + 1], []
        for each in self.columns:
            if not (isinstance(each, Numbers) and self.kinds[each.column] == "numeric" and each.low < each.high):
                continue
            if (share := each.share_far_outside(typed(few[each.column], "numeric"))) >= _OUTSIDE_SHARE:
                found.append(
                    f"{share:.0%} of column {each.column!r} lies far outside its training range, which is "
                    f"{each.low:.4g} to {each.high:.4g}. Predictions are unreliable there; check the column's unit."
                )
        return found

    def blind_spots(self, frame: pd.DataFrame) -> list[str]:
        """Name the columns with far more missing or unseen cells than in training, or whose zone has changed."""
        few, found = frame.iloc[:: len(frame) // _BLOCK_ROWS + 1], {}
        for each in self.columns:
            cells = typed(few[each.column], self.kinds[each.column])
            gaps = each.encode(cells).gaps
            share = (gaps & cells.notna()).mean() if each.usual_gaps is None else gaps.mean()
            if share > (each.usual_gaps or 0) + _BLIND_SHARE and each.exceeds_usual_gaps(share, len(few)):
                found[each.column] = (
                    f"{share:.0%} of column {each.column!r} is missing or was never seen in training, against "
                    f"{each.usual_gaps or 0:.0%} then. The model cannot use such cells; check how they are spelt."
                )
        rezoned = (zone_warnings(name, zone, read_times(few[name]).zone) for name, zone in self.zones.items())
        return [*found.values(), *chain.from_iterable(rezoned)]

    def _encode(self, frame: pd.DataFrame, folds: np.ndarray | None, wanted: tuple[View, ...]) -> list[np.ndarray]:
        precision = {"space": np.float64, "trees": np.float32}
        widths = {"space": sum(map(_stored_width, self.columns)), "trees": len(self.sources("trees"))}
        matrices = [np.empty((len(frame), widths[view]), precision[view]) for view in wanted]
        for start in range(0, len(frame), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            cells = {
                name: typed(frame[name].iloc[rows], kind, self.zones.get(name)) for name, kind in self.kinds.items()
            }
            features = [_features(each, cells[each.column], wanted) for each in self.columns]
            fold = None if folds is None else folds[rows]
            for view, matrix in zip(wanted, matrices, strict=True):
                parts = [each.space for each in features] if view == "space" else self._for_trees(features, fold)
                np.concatenate(parts, axis=1, out=matrix[rows], casting="same_kind")
        return matrices

    def _packed(self, stored: np.ndarray) -> Packed:
        places = np.cumsum([0, *map(_stored_width, self.columns)]).tolist()
        tables = zip(places, (each.table for each in self.columns), strict=False)
        return Packed(stored, {place: table for place, table in tables if table is not None})

    def _for_trees(self, features: list[Features], fold: np.ndarray | None) -> list[np.ndarray]:
        scored = [each.encode(_joined([features[at].terms for at in each.sources]), fold) for each in self.scores]
        if self.pairs:
            scored.append(self.pairs.encode(np.column_stack([features[at].terms.indices for at in self._paired]), fold))
        return [each.trees for each in features] + scored

    @property
    def _paired(self) -> tuple[int, ...]:
        return self.pairs.sources if self.pairs else ()


def _terms_at(encoder: Encoder, frame_at: Callable[[np.ndarray], pd.DataFrame], positions: np.ndarray) -> Any:
    frame = frame_at(positions)
    return _joined([each.terms(typed(frame[each.column], encoder.kinds[each.column])) for each in encoder._with_terms])


def _features(column: Transformer, cells: pd.Series, wanted: tuple[View, ...]) -> Features:
    """Numbers and times are spared the work for the space when only trees read them."""
    if wanted == ("trees",) and isinstance(column, Numbers | Calendar):
        return Features(np.empty(0), column.for_trees(cells), np.empty(0))
    return column.encode(cells)


def _stored_width(column: Transformer) -> int:
    return len(column.names) if column.table is None else 1


def _fit_column(cells: pd.Series, kind: Kind, y: np.ndarray, groups: np.ndarray) -> Iterator[Any]:
    if kind in ("numeric", "datetime"):
        yield Numbers.fit(cells)
    if kind == "datetime":
        yield Calendar.fit(cells)
    if kind == "categorical":
        yield Levels.fit(cells)
    if kind == "embedding" and cells.count():
        yield Vectors.fit(cells)
    has_many_levels = kind == "categorical" and cells.nunique() > MANY_LEVELS
    is_first = ~pd.Series(groups).duplicated().to_numpy()  # the test for a code needs independent rows
    if has_many_levels or (kind == "numeric" and _acts_as_code(cells[is_first], y[is_first])):
        yield Codes.fit(cells, groups)
    if kind == "text" or (has_many_levels and shares_words(cells)):
        yield Words.fit(cells)


def _acts_as_code(cells: pd.Series, y: np.ndarray) -> bool:
    """Whether whole numbers name things: neighbouring values differ in class about as much as distant ones do.

    Each is measured by Pearson's chi-squared over its degrees of freedom, which chance makes 1.
    """
    if (cells % 1 > 0).any():
        return False
    from scipy.stats import chi2

    value, distinct = pd.factorize(cells, sort=True, use_na_sentinel=False)
    is_common, run = pd.Series(y == np.bincount(y).argmax(), dtype=float), value // _NEIGHBOURING_VALUES
    if not MANY_LEVELS < len(distinct) < 0.8 * len(cells) or is_common.all():
        return False
    of_value, of_run = (is_common.groupby(key).transform("mean") for key in (value, run))
    is_mixed, run_rows = of_run.between(0, 1, "neither"), np.bincount(run)[run]
    within = ((of_value - of_run) ** 2 / (of_run * (1 - of_run)) * (run_rows - 1) / run_rows)[is_mixed].sum()
    freedom = max(1, len(set(value[is_mixed])) - len(set(run[is_mixed])))
    distant = ((of_run - is_common.mean()) ** 2).sum() / is_common.var() / run.max()
    return bool(chi2.sf(within, freedom) < _CODE_CHANCE and within / freedom > min(distant / 2, _PLAIN_CODE))


def _joined(terms: list[Any]) -> Any:
    if len(terms) == 1:
        return terms[0]
    from scipy import sparse

    return sparse.hstack(terms, format="csr")
