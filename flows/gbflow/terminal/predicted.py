"""Written predictions, in words."""

from collections.abc import Mapping
from typing import Any


def describe_predictions(name: str, result: Mapping[str, Any]) -> str:
    """Say what was written and recorded, and how it scores on any rows with a label."""
    place = f"the table {result['table']} of {result['out']}" if result.get("table") else result["out"]
    lines = [f"Wrote {result['rows']:,} predictions to {place}, from {name} model version {result['model_version']}."]
    if result.get("batch"):
        lines.append(f"They are recorded for gbflow monitor, as the batch {result['batch']}.")
    if scores := result["metrics"]:
        lines.append(
            f"On the {result['labelled_rows']:,} rows that have a label, accuracy is {scores['accuracy']:.3f} and "
            f"balanced accuracy {scores['balanced_accuracy']:.3f}. Rows that the model trained on count too; "
            "gbflow monitor leaves those out."
        )
    return "\n".join(lines)
