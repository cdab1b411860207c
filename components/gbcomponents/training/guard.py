"""Keep a sample that hurts from training the model."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gbcomponents.auditing import Audit
from gbcomponents.model.predicting import TrainedOn
from gbcomponents.sampling import Sample
from gbcomponents.settings import Settings
from gbcomponents.tables import Table
from gbcomponents.training.evaluation import class_probabilities
from gbcomponents.training.fitting import train_model
from gbcomponents.training.losses import Loss, measure_losses
from gbcomponents.training.trials import Trial, audited_rows, run_trials
from gbcore.metrics import classification_scores

CERTAINTY = 0.95
_FEW_ROWS = 30
_PAIRS = (("sample", "all"), ("sample", "audited"), ("audited", "all"))
_NAMES = {"sample": "the sample", "audited": "the audited rows", "all": "all rows"}
_Losses = dict[tuple[str, str], tuple[Loss, Loss]]


@dataclass(frozen=True, eq=False)
class Guard:
    """The rows that train the model, why, and the accuracy and G-mean of each set on the validation rows."""

    trained_on: TrainedOn
    rows: Table
    reason: str
    scores: dict[str, dict[str, float]] = field(default_factory=dict)


def choose_rows(
    train: Table, sample: Sample, audit: Audit, settings: Settings, confirmed: pd.Index | None = None
) -> Guard:
    """Choose the sample unless it loses on held-out training rows; then the audited rows, unless they lose too.

    One fold usually settles it. Further folds run only while the answer is in doubt.
    """
    if not settings.guard.enabled:
        return Guard("sample", sample.rows, "The guard is switched off.")
    if sample.rows.frame.index.equals(train.frame.index):
        return Guard("all", train, "The sample holds every training row.")

    classes, tolerance = train.labels.drop_duplicates().tolist(), settings.guard.tolerance
    folds = []
    for trial in run_trials(train, settings, confirmed):
        folds.append(_predict(trial, classes, settings))
        codes = {name: np.concatenate([fold[name] for fold in folds]) for name in folds[0]}
        losses = {
            (ours, theirs): measure_losses(codes["truth"], codes[ours], codes[theirs], audit.noise_rate, settings.seed)
            for ours, theirs in _PAIRS
        }
        if not _in_doubt(losses, codes["truth"], tolerance):
            break
    if not folds:
        return Guard("all", train, "There are too few different training rows to check the sample.")

    choice, finding = _decide(losses, tolerance)
    rows = {"sample": sample.rows, "audited": audited_rows(train, audit), "all": train}[choice]
    scores = {name: classification_scores(codes["truth"], codes[name]) for name in _NAMES}
    return Guard(
        trained_on="all" if choice == "audited" and len(rows.frame) == len(train.frame) else choice,
        rows=rows,
        reason=f"On {len(codes['truth']):,} validation rows, {finding}.",
        scores={name: {"accuracy": each["accuracy"], "g_mean": each["g_mean"]} for name, each in scores.items()},
    )


def _predict(trial: Trial, classes: list[object], settings: Settings) -> dict[str, np.ndarray]:
    """Return the class codes of the validation rows, as given and as each set's model predicts them."""
    codes = {"truth": pd.Index(classes).get_indexer(trial.validation.labels)}
    for name, rows in trial.sets.items():
        twin = next(other for other in trial.sets if trial.sets[other].frame.index.equals(rows.frame.index))
        if twin in codes:
            codes[name] = codes[twin]
        else:
            model = train_model(rows, trial.encoder, settings.training, settings.seed, settings.n_jobs)
            codes[name] = class_probabilities(model, trial.validation, classes).argmax(axis=1)
    return codes


def _proven(losses: tuple[Loss, ...], tolerance: float) -> list[Loss]:
    return [loss for loss in losses if loss.size > tolerance and loss.certainty >= CERTAINTY]


def _in_doubt(losses: _Losses, truth: np.ndarray, tolerance: float) -> bool:
    """More rows are needed for a loss that may be chance, and for a rare class that has hardly been tried."""
    if _decide(losses, tolerance)[0] == "all":
        return False
    counts = np.bincount(truth)
    has_rare_class = counts.min() < min(_FEW_ROWS, counts.max() / 4)
    unproven = (loss.size > tolerance and loss.certainty < CERTAINTY for pair in losses.values() for loss in pair)
    return bool(has_rare_class) or any(unproven)


def _decide(losses: _Losses, tolerance: float) -> tuple[TrainedOn, str]:
    to_all, to_audited = (_proven(losses["sample", other], tolerance) for other in ("all", "audited"))
    if not to_all and not to_audited:
        return "sample", "the sample lost no more accuracy or G-mean than the tolerance and chance allow"
    finding = _sentence("sample", to_all[0], "all") if to_all else _sentence("sample", to_audited[0], "audited")
    audited = losses["audited", "all"]
    harm = _proven(audited, tolerance)
    if not harm and sum(loss.size for loss in audited) > 0:
        # Behind on balance, and in a score where the sample is proven to lose: no benefit of the doubt.
        harm = [loss for loss in audited if loss.size > tolerance and loss.score in {each.score for each in to_all}]
    return ("all", f"{finding}, and {_sentence('audited', harm[0], 'all')}") if harm else ("audited", finding)


def _sentence(ours: str, loss: Loss, theirs: str) -> str:
    return f"{_NAMES[ours]} lost {100 * loss.size:.1f} points of {loss.score} against {_NAMES[theirs]}"
