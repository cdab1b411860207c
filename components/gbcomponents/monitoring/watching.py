"""One look at a champion's predictions, as the document that `gbflow monitor --json` prints."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from gbcomponents.errors import some
from gbcomponents.monitoring.coverage import coverage_warnings, label_coverage
from gbcomponents.monitoring.movement import Movement, Outlook, find_movements, look_ahead
from gbcomponents.monitoring.observations import Observations
from gbcomponents.monitoring.parts import score_periods, score_segments
from gbcomponents.monitoring.verdict import Judgement, judge, level_on, scores_on, with_intervals
from gbcomponents.report.command import run_command
from gbcomponents.secrets import redact
from gbcomponents.settings import Settings
from gbcomponents.settings.sources import IN_MEMORY
from gbcomponents.tables.schema import find_column

_QUOTED_MOVEMENTS = 3
_ASSUMPTION = (
    "The estimate assumes that a row's chance of each label is what it was for such a row among the test rows. It "
    "follows a change in the mix of rows. It cannot see a change in the world that the columns do not show."
)
_NO_REFERENCE = (
    " This model's test rows were not kept, so its probabilities are not calibrated. A retraining keeps them."
)


def watch(seen: Observations, settings: Settings) -> dict[str, Any]:
    """Return the findings. The pipeline's own segments and limits of drift are used, unless the settings have some."""
    champion, outlook, scored = seen.champion, look_ahead(seen), seen.scored
    judgement, movements = _judge_and_compare(seen, outlook, settings)
    alarms = [each.message for each in movements if each.matters]
    scores = scores_on(seen, scored) if len(scored) else {}
    columns = seen.table.frame.columns
    segments = settings.segments or [name for name in champion.settings.segments if find_column(name, columns)]
    periods, moved = score_periods(seen), [_described(each) for each in movements]
    finding = [judgement.finding]
    if seen.unknown_labels:
        finding.append(f"Rows labelled {some(seen.unknown_labels)} are left out, since the model has no such class.")
    if any(each.is_broken for each in movements):
        finding.append("A column is broken, so the estimated scores cannot be trusted.")
    elif not _labels_speak_for(outlook, judgement):
        finding.append(outlook.describe())
    next_step, next_command = _advice(seen, judgement, movements, settings)
    document = {
        "format_version": 1,
        "name": champion.settings.name,
        "model_version": champion.version,
        "source": seen.table.source,
        "rows": len(seen),
        "labelled_rows": int((seen.y >= 0).sum()) + sum(seen.unknown_labels.values()),
        "scored_rows": len(scored),
        "verdict": judgement.verdict,
        "decayed": judgement.verdict == "decayed",
        "cause": judgement.cause,
        "judged_by": champion.judged_scores[0],
        "judged_model": judgement.version,
        "drifted": bool(alarms),
        "moved": moved,
        "finding": " ".join(filter(None, [*finding, describe_movements(moved)])),
        "next_step": next_step,
        "next_command": next_command,
        **with_intervals(scores),
        **with_intervals(outlook.estimates, "estimated_"),
        "estimated_rows": len(outlook.rows),
        "estimate_note": _ASSUMPTION + _NO_REFERENCE * (outlook.maker.reference is None),
        "test_metrics": champion.result["metrics"],
        "expected_metrics": {
            name: level_on(seen, scored if len(scored) else outlook.rows, name).value
            for name in scores | outlook.estimates
        },
        "label_coverage": label_coverage(seen),
        "periods": [each for each in periods if each["rows"]],
        "unlabelled_periods": [each for each in periods if not each["rows"]],
        "segments": score_segments(seen, segments),
        "models": [_of_model(seen, version) for version in seen.makers],
        "warnings": [*seen.warnings, *coverage_warnings(seen), *alarms],
    }
    return to_jsonable_python(document, inf_nan_mode="null", fallback=lambda number: number.item())


def describe_movements(moved: Sequence[Mapping[str, Any]]) -> str:
    """Quote the first movements that matter, or else name what has moved."""
    if alarms := [each["message"] for each in moved if each["matters"]]:
        return " ".join(alarms[:_QUOTED_MOVEMENTS])
    if not moved:
        return "Nothing that the model relies on has moved."
    columns = [each["column"] for each in moved if each["column"]]
    return f"There is drift in {some(columns, _QUOTED_MOVEMENTS) or 'the predictions'}, but no sign that it does harm."


def _judge_and_compare(seen: Observations, outlook: Outlook, given: Settings) -> tuple[Judgement, list[Movement]]:
    """Where the latest rows have labels, those say what their drift costs. Elsewhere the estimate does."""
    trained, tolerance = seen.champion.settings, given.monitor.tolerance
    drift = trained.drift.model_copy(update=given.drift.model_dump(exclude_defaults=True))
    settings, estimated = trained.model_copy(update={"drift": drift}), outlook.is_costly(tolerance)
    movements = find_movements(seen, outlook, settings, estimated)
    judgement = judge(seen, tolerance, is_broken=any(each.is_broken for each in movements))
    if _labels_speak_for(outlook, judgement):
        movements = find_movements(seen, outlook, settings, judgement.verdict == "decayed")
    elif estimated and not any(each.matters for each in movements):
        movements.insert(0, Movement(None, None, "The model is less sure of these rows than of its test rows.", True))
    return judgement, movements


def _labels_speak_for(outlook: Outlook, judgement: Judgement) -> bool:
    """Labels that give a verdict do, unless they are all for earlier batches."""
    return judgement.verdict != "cannot tell" and bool(np.isin(judgement.rows, outlook.rows).any())


def _advice(
    seen: Observations, judgement: Judgement, movements: Sequence[Movement], settings: Settings
) -> tuple[str, str | None]:
    trained, labels = seen.champion.settings, settings.monitor.labels

    def monitor(labels: str | None) -> str:
        data = [] if seen.is_recorded else [seen.table.source.replace(IN_MEMORY, "recent.parquet")]
        late = ["--labels", redact(labels).replace(IN_MEMORY, "labels.parquet")] if labels else []
        trust = ["--trust-code"] if trained.training.estimator else []
        return shlex.join(["gbflow", "monitor", trained.name, *data, *late, *trust])

    if broken := [each.column for each in movements if each.is_broken]:
        again = "predict the rows again" if seen.is_recorded else "export the rows again"
        return f"Repair {some(broken)} at its source, {again}, and then check them.", monitor(labels)
    if seen.unknown_labels and judgement.verdict != "decayed":
        return f"Find out what the labels {some(seen.unknown_labels)} stand for, and then check again.", monitor(labels)
    if judgement.verdict == "decayed" and judgement.version == seen.champion.version:
        if judgement.cause in ("spoilt", "swapped or changed"):
            return "Check how the labels were exported and joined. If they are right, retrain.", monitor(labels)
        return "Add the newly labelled rows to the pipeline's table, and retrain.", run_command(trained)
    is_drifting = any(each.matters for each in movements)
    if judgement.verdict == "fine" and not is_drifting:
        return "Nothing needs to be done.", None
    step = "Get labels for a random sample of the latest rows" if is_drifting else "Wait for more labels"
    can_join = trained.id is not None or seen.keys is not None
    return f"{step}, and then check again.", monitor(labels or ("LABELS.csv" if can_join else None))


def _described(movement: Movement) -> dict[str, Any]:
    return movement._asdict() | {"shares": [share._asdict() for share in movement.shares]}


def _of_model(seen: Observations, version: int) -> dict[str, Any]:
    is_own = seen.versions == version
    scored = seen.scored[is_own[seen.scored]]
    counts = {"model_version": version, "rows": int(is_own.sum()), "scored_rows": len(scored)}
    return counts | with_intervals(scores_on(seen, scored) if len(scored) else {})
