"""The `compare` flow: samplers × classifiers × noise rates, cross-validated and logged to MLflow."""

from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from gbcomponents import tracking
from gbcomponents.comparison.datasets import Dataset, find_tables, read_dataset, reading_settings
from gbcomponents.comparison.findings import ComparisonResult, analyse, log_findings
from gbcomponents.comparison.grid import Cells, check_grid, run_grid
from gbcomponents.comparison.page import summary_markdown, write_page
from gbcomponents.settings.comparison import ComparisonSettings, load_comparison
from gbcomponents.settings.loading import merge
from gbcomponents.tracking.runs import Run
from gbflow.plumbing.orchestration import prefect_links, product_flow
from gbflow.plumbing.secrets import with_secrets
from gbflow.plumbing.timed_task import stage
from gbflow.terminal.countdown import countdown


@product_flow(name="compare")
def compare(
    data: list[str] | str | None = None,
    target: str | None = None,
    name: str | None = None,
    config: str | None = None,
    samplers: list[str] | None = None,
    classifiers: list[str] | None = None,
    noise: list[float] | None = None,
    rho: list[int] | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    force: bool = False,
    settings: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Compare samplers on one or more tables, and return the document that `gbflow compare --json` prints.

    Args:
        data: The data sets: tables, or folders of tables.
        target: The label column of every table.
        name: The comparison's experiment in MLflow.
        config: A YAML file of comparison settings.
        samplers: The samplers to compare, such as gbabs, audited, smote and none.
        classifiers: The classifiers to train on each sample, such as dt and lightgbm.
        noise: Shares of the labels to flip on purpose, such as 0.2.
        rho: Density tolerances.
        folds: Folds of the cross-validation.
        repeats: How often the cross-validation is repeated.
        force: Compute every cell again, even those that an earlier comparison finished.
        settings: Any comparison settings. They win over the file, and the other fields win over them.
    """
    fields = {"data": data, "target": target, "name": name, "samplers": samplers, "classifiers": classifiers}
    fields |= {"noise": noise, "rho": rho, "folds": folds, "repeats": repeats}  # type: ignore[dict-item]
    given = {key: value for key, value in fields.items() if value is not None}
    chosen = load_comparison(config, merge(settings or {}, given))
    check_grid(chosen)

    datasets = read(chosen)
    with tracking.start_run(tracking.open_store(), chosen.name, kind="compare", tags=prefect_links()) as run:
        cells = cross_validate(datasets, chosen, force)
        findings = analyse(datasets, cells, chosen)
        report = publish(run, findings)
    return {"run_id": run.id, "run_url": run.url, "report": report, **findings.document()}


@stage()
def read(settings: ComparisonSettings) -> list[Dataset]:
    datasets = []
    for name, source in find_tables(settings.data).items():
        reading = reading_settings(source, settings)
        with with_secrets(reading):
            datasets.append(read_dataset(name, reading, settings))
    return datasets


@stage()
def cross_validate(datasets: list[Dataset], settings: ComparisonSettings, force: bool) -> Cells:
    with countdown("cells", get_run_logger().info) as progress:
        return run_grid(datasets, settings, progress, force=force)


@stage()
def publish(run: Run, findings: ComparisonResult) -> str:
    report = write_page(findings, run.id)
    with countdown("runs logged to MLflow", get_run_logger().info) as progress:
        log_findings(run, findings, report, progress)
    create_markdown_artifact(summary_markdown(findings), key="comparison")
    return str(report)
