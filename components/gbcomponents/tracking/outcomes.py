"""How a run ended, in the words that run names, the tag `gbflow.outcome` and `gbflow status` share."""

from collections.abc import Mapping
from typing import Any, Literal

Outcome = Literal["promoted", "kept", "held", "skipped", "failed", "running"]

OUTCOME = "gbflow.outcome"
MAIN_SCORE = "accuracy"
RUN_NAME = "mlflow.runName"


def outcome_of(result: Mapping[str, Any]) -> Outcome:
    """Return the outcome of a run that has a result. `kept` means that it trained a model and the champion stays."""
    if result.get("skipped"):
        return "skipped"
    if result.get("held"):
        return "held"
    return "promoted" if result.get("promoted") else "kept"


def shown(outcome: str) -> str:
    """Return an outcome as people are shown it. The stored word `kept` would read as if the new model were kept."""
    return "champion kept" if outcome == "kept" else outcome


def result_name(result: Mapping[str, Any]) -> str:
    """Name a result by its sample's version, the model's number that `gbflow promote` takes, and its outcome."""
    model = f" model {result['model_version']}" if "model_version" in result else ""
    still = ", still held" if result.get("skipped") and result.get("held") else ""
    return f"v{result['dataset_version']}{model} {shown(outcome_of(result))}{still}"


def main_score(result: Mapping[str, Any]) -> float | None:
    """Return the score that lists show."""
    return result.get("metrics", {}).get(MAIN_SCORE)


def outcome_tags(name: str, result: Mapping[str, Any]) -> dict[str, str]:
    """Return the tags that show a result in MLflow's table.

    The table cuts long names short and is headed by the pipeline, so the pipeline comes last.
    """
    outcome, score = outcome_of(result), main_score(result)
    shown_score = "" if score is None else f" {score:.3f}"
    return {OUTCOME: outcome, RUN_NAME: f"{result_name(result)}{shown_score} · {name}"}


def failure_tags(name: str) -> dict[str, str]:
    """Return the tags that show a failure in MLflow's table."""
    return {OUTCOME: "failed", RUN_NAME: f"failed · {name}"}
