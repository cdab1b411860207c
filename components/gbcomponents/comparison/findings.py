"""Everything that a comparison found, and its record in MLflow."""

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbcomponents.comparison.advice import Advice, headline, recommend
from gbcomponents.comparison.datasets import Dataset
from gbcomponents.comparison.grid import Cells, Progress
from gbcomponents.comparison.significance import PairedTest, compare_samplers
from gbcomponents.comparison.summary import COORDINATES, METRICS, Summary, records
from gbcomponents.errors import GbflowError
from gbcomponents.secrets import redact
from gbcomponents.settings.comparison import ComparisonSettings

if TYPE_CHECKING:
    from gbcomponents.tracking.runs import Run

FORMAT_VERSION = 1


@dataclass(frozen=True)
class ComparisonResult:
    datasets: list[Dataset]
    cells: Cells
    summary: Summary
    tests: list[PairedTest]
    advice: list[Advice]

    def document(self) -> dict[str, Any]:
        """Return what `gbflow compare --json` prints, but for the run's id and files."""
        settings = self.summary.settings
        return {
            "format_version": FORMAT_VERSION,
            "recommendation": headline(self.advice),
            "recommendations": [asdict(each) for each in self.advice],
            "results": self.summary.children(),
            "standings": records(self.summary.standings),
            "tests": [asdict(test) for test in self.tests],
            "datasets": [_describe(dataset) for dataset in self.datasets],
            "computed_cells": self.cells.computed,
            "reused_cells": self.cells.reused,
            "settings": {
                **settings.model_dump(mode="json"),
                "data": [redact(source) for source in settings.data],
                "scheduler": settings.scheduler and redact(settings.scheduler),
            },
        }


def analyse(datasets: list[Dataset], cells: Cells, settings: ComparisonSettings) -> ComparisonResult:
    """Average, rank, test and advise."""
    summary = Summary(cells.frame, settings)
    if summary.blocks.empty:
        reason = summary.failures.query("sampler == 'none'").reason.iloc[0]
        raise GbflowError(f"No classifier can be trained even on all rows: {reason}")
    tests = compare_samplers(summary)
    return ComparisonResult(datasets, cells, summary, tests, recommend(summary, tests))


def log_findings(run: "Run", findings: ComparisonResult, report: Path, progress: Progress) -> None:
    """Log the settings and files to the parent run, and a child run for each result."""
    document = findings.document()
    grid = {key: value for key, value in document["settings"].items() if key not in COORDINATES}
    run.log(
        params={**grid, "noise_rates": document["settings"]["noise"], "rhos": document["settings"]["rho"]},
        tags={"mlflow.runName": "comparison", "mlflow.note.content": document["recommendation"].replace("\n", "\n\n")},
    )
    run.log_file(report)
    run.log_json("comparison.json", document)
    run.log_text("cells.csv", findings.cells.frame.to_csv(index=False))
    total, start = len(document["results"]), time.monotonic()
    for done, result in enumerate(reversed(document["results"]), start=1):  # MLflow lists the newest first
        run.log_child(
            "{sampler} {classifier} {dataset} noise={noise:g} rho={rho}".format(**result),
            params={key: result[key] for key in COORDINATES},
            metrics={key: result[key] for key in METRICS},
            tags={"outcome": result["status"], "reason": result["reason"]},
        )
        progress(done, total, (time.monotonic() - start) * (total / done - 1))


def _describe(dataset: Dataset) -> dict[str, Any]:
    return {
        "name": dataset.name,
        "rows": len(dataset.codes),
        "features": len(dataset.table.schema.features),
        "classes": int(dataset.codes.max()) + 1,
        "warnings": list(dataset.table.warnings),
    }
