"""The one sequence from rows to a sample: audit, granulate, select. Estimators, flows and clusters all call it."""

from dataclasses import dataclass

import numpy as np

from gbcore.audit.model import join_findings, learn_audit
from gbcore.balls.borderline import Geometry, Ties
from gbcore.balls.growing import Variant, make_rule
from gbcore.balls.partition import PartitionSize
from gbcore.rows import LocalRows, RemoteRows
from gbcore.seeding import lots, pilot_positions, unit_draws
from gbcore.selection import reasons
from gbcore.selection.floor import floor_warning
from gbcore.selection.reasons import Budget, Evidence, Reason, budget_rows, is_kept, settle


@dataclass(frozen=True)
class Recipe:
    """How a sample is made from balls. Unless it is `audited`, the audit only informs, as in the paper."""

    audited: bool = True
    rho: int = 5
    variant: Variant = "reference"
    ties: Ties = "one"
    partition_size: PartitionSize = "auto"
    budget: Budget = None


def audit(
    rows: LocalRows | RemoteRows, protected: np.ndarray | None = None, confirmed: np.ndarray | None = None
) -> Evidence:
    """Score every label. Rows flagged as `protected` or `confirmed` are never dropped as noise."""
    y, nobody = rows.y, np.zeros(len(rows.y), dtype=bool)
    model = learn_audit(rows.pilot, pilot_positions(len(y)), y, rows.seed, rows.n_jobs)
    vouched = (nobody if flags is None else flags for flags in (protected, confirmed))
    return Evidence(y, join_findings(rows.judge(model)), lots(np.arange(len(y)), rows.seed), *vouched)


def granulate(rows: LocalRows | RemoteRows, evidence: Evidence, recipe: Recipe) -> Geometry:
    """Cover the rows with balls, and find the borders between them."""
    skip = reasons.set_aside(evidence) & recipe.audited
    return rows.cover(skip, make_rule(recipe.rho, recipe.variant), recipe.ties, recipe.partition_size)


def select(evidence: Evidence, geometry: Geometry, recipe: Recipe) -> np.ndarray:
    """Return each row's `Reason`."""
    found = reasons.audited_reasons(evidence, geometry) if recipe.audited else reasons.ball_reasons(geometry)
    return settle(found, evidence, recipe.budget)


def floor_warnings(found: np.ndarray, y: np.ndarray, classes: list[object]) -> tuple[str, ...]:
    """Name the classes that needed the floor, if any did."""
    refilled = np.unique(y[found == Reason.CLASS_FLOOR])
    return (floor_warning(np.array(classes, dtype=object)[refilled]),) if len(refilled) else ()
