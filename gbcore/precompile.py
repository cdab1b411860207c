"""Compiling the kernels ahead of their first use, for a caller that has time to spare."""

import numpy as np

from gbcore.audit.distances import neighbour_votes
from gbcore.balls.borderline import borderline_rows
from gbcore.balls.growing import cover_partitions, make_rule
from gbcore.balls.partition import plan_partitions
from gbcore.engine.boxes import BOXED_FEATURES

_ROWS = 40


def compile_kernels(*, wide: bool) -> None:
    """Search a few made-up rows. Tables with many features have kernels of their own."""
    random, positions = np.random.default_rng(0), np.arange(_ROWS)
    X, y = random.random((_ROWS, BOXED_FEATURES + wide)), (positions % 2).astype(np.int32)
    neighbour_votes(X, np.eye(2)[y], positions)
    cover = cover_partitions(X, y, positions, plan_partitions(X, _ROWS, None), make_rule(5, "reference"), 0, 1)
    borderline_rows(X, y, cover, random.random(_ROWS), "one", 1)
