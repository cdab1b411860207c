"""`gbflow versions`: list, show, compare, export and verify the published samples of a pipeline."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click
from rich.console import Group
from rich.table import Table

from gbcomponents.errors import GbflowError
from gbcomponents.wording import count
from gbflow.cli.common import emit, json_option, warn
from gbflow.cli.prune import prune

if TYPE_CHECKING:
    from gbcomponents.tracking import Store, Version

PATIENCE = 10  # seconds of waiting for MLflow; someone is at the terminal
_SCORES = ("accuracy", "g_mean", "baseline_accuracy")
_LEGEND = "* is the champion. Scores are from the latest run on each version."
_CHANGES = ("added", "removed", "relabelled", "edited")


class _VersionNumber(click.ParamType):
    name = "version"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int | str:
        if value in ("latest", "champion"):
            return value
        if not str(value).removeprefix("v").isdecimal():
            self.fail(f"{value!r} is not a version. Give a number, `latest` or `champion`.", param, ctx)
        return int(str(value).removeprefix("v"))


@click.group()
def versions() -> None:
    """List, show, compare, export and verify a pipeline's samples.

    A version is a number, `latest`, or `champion` for the sample of the champion model.
    """


versions.add_command(prune)


@versions.command("list")
@click.argument("name")
@json_option
def list_(name: str) -> None:
    """List the versions of NAME, with their models and latest scores."""
    from gbcomponents import tracking

    store = tracking.open_store(PATIENCE)
    entries = _describe(store, name, tracking.list_versions(store, name))
    rows = [
        (
            entry["version"],
            entry["digest"][:8],
            entry["created"][:16].replace("T", " "),
            entry["rows"],
            *(entry["metrics"].get(score) for score in _SCORES),
            _model_list(entry),
        )
        for entry in entries
    ]
    header = ("Version", "Digest", "Created UTC", "Rows", "Accuracy", "G-mean", "Baseline", "Models")
    emit(entries, Group(_table(header, rows), _LEGEND))


@versions.command()
@click.argument("name")
@click.argument("version", type=_VersionNumber(), default="latest")
@json_option
def show(name: str, version: int | str) -> None:
    """Show where a version came from, its classes, settings, scores and models."""
    from gbcomponents import tracking

    store = tracking.open_store(PATIENCE)
    found = _find(store, name, version)
    manifest, (entry,) = tracking.fetch_manifest(store, found), _describe(store, name, [found])
    document = manifest.model_dump() | entry | {"metrics": manifest.metrics | entry["metrics"]}
    facts = {key: document[key] for key in ("digest", "created", "source", "target", "rows", "run_id")}
    human = Group(
        _table(("Version", f"{found.number} of {name}"), (facts | {"models": _model_list(entry)}).items()),
        _table(("Class", "Rows"), manifest.class_counts.items()),
        _table(("Metric", "Value"), sorted(document["metrics"].items())),
        _table(("Setting", "Value"), manifest.settings.items()),
        _LEGEND,
    )
    emit(document, human)


@versions.command()
@click.argument("name")
@click.argument("old", metavar="V1", type=_VersionNumber())
@click.argument("new", metavar="V2", type=_VersionNumber())
@json_option
def diff(name: str, old: int | str, new: int | str) -> None:
    """Compare two versions: rows, class counts, columns, settings and scores."""
    from gbcomponents import tracking
    from gbcomponents.versioning import diff_rows, diff_values

    store = tracking.open_store(PATIENCE)
    first, second = _find(store, name, old), _find(store, name, new)
    before, after = tracking.fetch_manifest(store, first), tracking.fetch_manifest(store, second)
    rows = asdict(diff_rows(tracking.fetch_part(store, first), before, tracking.fetch_part(store, second), after))
    history = tracking.version_history(store, name)
    changes = {
        "class_counts": diff_values(before.class_counts, after.class_counts),
        "columns": diff_values(before.roles, after.roles),
        "settings": diff_values(before.settings | {"target": before.target}, after.settings | {"target": after.target}),
        "scores": diff_values(
            before.metrics | history.get(first.number, {}), after.metrics | history.get(second.number, {})
        ),
    }
    counts = {change: len(rows[change]) for change in _CHANGES} | {"unchanged": rows["unchanged"]}
    document = {
        "old": first.number,
        "new": second.number,
        "input_changed": before.input_digest != after.input_digest,
        "matched_by": rows["matched_by"],
        **counts,
        "keys": {change: rows[change] for change in _CHANGES},
        **changes,
    }
    emit(document, _diff_for_people(document, counts, changes))


@versions.command()
@click.argument("name")
@click.argument("version", type=_VersionNumber(), default="latest")
@click.option("--out", required=True, metavar="FILE", help="Where to write; the extension picks the format.")
@click.option(
    "--part",
    type=click.Choice(["sample", "weighted", "fates", "balls", "consensus", "annotators"]),
    default="sample",
    show_default=True,
    help="The kept rows; the rows with weights and corrected labels; the fate of every input row; the balls; or, for a "
    "table with votes, each row's consensus or each annotator's accuracy.",
)
@json_option
def export(name: str, version: int | str, out: str, part: str) -> None:
    """Write a version's rows to a file."""
    from gbcomponents import tracking
    from gbcomponents.tables import check_output, write_table

    store = tracking.open_store(PATIENCE)
    found = _find(store, name, version)
    sources = sorted({other.source for other in tracking.list_versions(store, name)})
    check_output(out, sources)
    frame = tracking.fetch_part(store, found, part)
    for message in write_table(frame, out, inputs=sources):
        warn(message)
    document = {"version": found.number, "digest": found.digest, "part": part, "rows": len(frame), "out": out}
    emit(document, f"Wrote the {part} of {name} version {found.number} to {out}: {len(frame):,} rows.")


@versions.command()
@click.argument("name")
@click.argument("version", type=_VersionNumber(), required=False)
@json_option
def verify(name: str, version: int | str | None) -> None:
    """Hash the files of every version, or of one, again. A damaged file is named, and the exit status is 1."""
    from gbcomponents import tracking

    store = tracking.open_store(PATIENCE)
    chosen = tracking.list_versions(store, name) if version is None else [_find(store, name, version)]
    damage = {found: tracking.verify_version(store, found) for found in chosen}
    lines = [
        f"Version {found.number}: {problem} (MLflow run {found.run_id})."
        for found, problems in damage.items()
        for problem in problems
    ]
    results = [
        {"version": found.number, "ok": not problems, "problems": problems} for found, problems in damage.items()
    ]
    intact = f"{name}: {count(len(chosen), 'version is', 'versions are')} intact."
    advice = "Restore the files from a backup, or delete the version in MLflow and run again on the same data."
    emit({"ok": not lines, "versions": results}, "\n".join([*lines, advice]) if lines else intact)
    if lines:
        raise click.exceptions.Exit(GbflowError.exit_status)


def _find(store: "Store", name: str, version: int | str) -> "Version":
    from gbcomponents import tracking

    if version == "champion":
        version = tracking.get_model(store, name, tracking.require_champion(store, name)).dataset_version
    return tracking.get_version(store, name, None if version == "latest" else int(version))


def _describe(store: "Store", name: str, chosen: list["Version"]) -> list[dict[str, Any]]:
    from gbcomponents import tracking

    history, models = tracking.version_history(store, name), tracking.list_models(store, name)
    champion = tracking.champion_version(store, name)
    entries = []
    for version in chosen:
        own_models = [model.version for model in models if model.dataset_version == version.number]
        entries.append(
            {
                "version": version.number,
                "digest": version.digest,
                "created": version.created.isoformat(),
                "rows": version.rows,
                "source": version.source,
                "run_id": version.run_id,
                "models": own_models,
                "champion": champion if champion in own_models else None,
                "metrics": history.get(version.number, {}),
            }
        )
    return entries


def _model_list(entry: Mapping[str, Any]) -> str:
    return ", ".join(f"{model}*" if model == entry["champion"] else str(model) for model in entry["models"])


def _diff_for_people(document: Mapping[str, Any], counts: Mapping[str, int], changes: Mapping[str, Any]) -> Group:
    old, new = f"Version {document['old']}", f"Version {document['new']}"
    examples = {
        change: ", ".join(keys[:5]) + (", ..." if keys[5:] else "") for change, keys in document["keys"].items()
    }
    rows = [(change, count, examples.get(change, "")) for change, count in counts.items()]
    tables = [
        _table((title.replace("_", " ").capitalize(), old, new), [(key, *pair.values()) for key, pair in pairs.items()])
        for title, pairs in changes.items()
        if pairs
    ]
    summary = f"{old} and {new.lower()} come from {'different inputs' if document['input_changed'] else 'one input'}.\n"
    return Group(summary, _table((f"Rows, matched by {document['matched_by']}", "Count", "Keys"), rows), *tables)


def _table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> Table:
    table = Table(box=None, pad_edge=False, caption=" ")
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    return table


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value > 1 and value.is_integer() else f"{value:.4g}"
    return "-" if value is None else str(value)
