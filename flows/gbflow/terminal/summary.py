"""The short summaries that commands show people, each made from the command's JSON document."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from gbcomponents.errors import some
from gbcomponents.wording import count, label_noun

Document = Mapping[str, Any]

_SCORES = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "g_mean": "G-mean",
    "roc_auc": "AUC",
    "average_precision": "average precision",
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "cost": "cost a row (lower is better)",
    "mean_distance": "mean distance (lower is better)",
    "weighted_kappa": "weighted kappa",
    "log_loss": "log-loss (lower is better)",
}
_TRAINED_ON = {"sample": "the sample", "audited": "the audited rows", "all": "all training rows"}
_QUESTIONS = {"in_use": "Is the new model in use?", "quality": "How good is it?", "data": "What is wrong with my data?"}
_ANSWERED = ("Noise", "Suspects", "Groups")  # details that the answers hold
_STYLES = {"pass": "green", "warn": "yellow", "fail": "bold red"}
_USUAL_GUESSES = {"sheet": None, "encoding": "utf-8", "delimiter": ",", "skip_rows": 0, "header": True}
_NAMED_COLUMNS = 6
_LISTED_SEGMENTS = 12  # the largest; the report has all


def run_summary(result: Document) -> RenderableType:
    """Return a hold with its repair, the answers to four questions, and then the details of the run."""
    name, metrics = result["name"], result["metrics"]
    versions = f"sample version {result['dataset_version']}, model version {result['model_version']}"
    heading = f"{name}: {versions}"
    if result["skipped"]:
        heading = f"{name}: skipped, as nothing has changed since {versions}. --force retrains."
    calibrated = ", calibrated" if result["calibrated"] else ""
    facts = _input_facts(result) | {
        "Split": f"{metrics['input_rows']:,} training rows, {result['test_rows']:,} test rows",
        **_sample_facts({**result, **metrics}),
        "Model": f"{result['classifier']}{calibrated}, trained on {_trained_on(result)}. {result['trained_on_reason']}"
        + " Once scored, it was trained again on all rows." * result["refitted"],
    }
    if choice := result.get("learner_choice"):
        facts["Learner"] = choice["reason"]
    if "answers" in result:  # the stored result of an earlier release has none
        facts = {label: text for label, text in facts.items() if label not in _ANSWERED} | {
            "Scores": result["aim_note"]
        }
    else:
        facts["Verdict"] = result["verdict"]
    return Group(
        *_hold(result),
        Text(f"\n{heading}", "bold"),
        *(_answers(result) if "answers" in result else ()),
        Text("\nDetails", "bold"),
        _listing(facts),
        "",
        _scores(metrics, result.get("intervals", {})),
        *_learners(choice["tried"] if choice else []),
        *_segments(result.get("segments", [])),
        "",
        _unbroken("Report", result["report"]),
        _unbroken("MLflow", result["mlflow_url"]),
    )


def warnings_beside_answers(result: Document) -> list[str]:
    """Return a run's warnings, but for those that its summary gives as an answer."""
    return [each for each in result["warnings"] if each not in result.get("answers", {}).get("data", ())]


def monitor_summary(result: Document) -> RenderableType:
    """Return what the monitor found, with the scores on labels beside the estimated and the expected ones."""
    counts = (
        f"{result['rows']:,} rows, {result['labelled_rows']:,} with a label, {result['scored_rows']:,} of those new"
    )
    table = _figures("Score", "on labels", "95% interval", "estimated", "expected")
    shown = result["metrics"] or result["estimated_metrics"]
    for key, label in _SCORES.items():
        if shown.get(key) is not None and not _repeats_accuracy(key, shown):
            ends = result["intervals"].get(key, ())
            interval = "too few rows" if None in ends else " to ".join(f"{end:.3f}" for end in ends)
            values = (result[side].get(key) for side in ("metrics", "estimated_metrics", "expected_metrics"))
            now, estimated, expected = ("" if value is None else f"{value:.3f}" for value in values)
            table.add_row(label, now, interval, estimated, expected)
    return Group(
        Text(f"\n{result['name']}: model version {result['model_version']}", "bold"),
        _listing({"Input": counts, "Finding": result["finding"], "Next": result["next_step"]}),
        Group("", table) if table.rows else Group(),
        *_pooled_models(result),
        *_parts_in_report(result),
        "",
        _unbroken("Command", result["next_command"]) if result["next_command"] else Group(),
        _unbroken("Report", result["report"]),
        _unbroken("MLflow", result["mlflow_url"]),
    )


def sample_summary(result: Document) -> RenderableType:
    """Return how many rows a sample keeps, and why the others went."""
    return _with_output(_listing(_input_facts(result) | _sample_facts(result)), result, "the sample")


def audit_summary(result: Document) -> RenderableType:
    """Return the number of suspects and the most suspect rows."""
    noise = f"{_tiers(result)}. {result['noise_rate_note']}"
    top = Table("row", "given", "suggested", "score", "", box=None, pad_edge=False)
    for row in [row for row in result["to_check"] if row["tier"] != "random check"][:10]:
        top.add_row(
            *(str(row[key]) for key in ("key", "given_label", "suggested_label")),
            f"{row['noise_score']:.2f}",
            row["tier"].replace("worth a look", "worth checking"),  # files and JSON keep the older name
        )
    checks = {"Checks": result["checks_note"]} if result["checks_note"] else {}
    facts = _listing(_input_facts(result) | {"Noise": noise} | checks)
    shown: RenderableType = Group(facts, "", top) if top.rows else facts
    shown = _with_output(shown, result, "the rows to check; `gbflow review` shows them one by one")
    configuration = result.get("labelling_configuration")
    return Group(shown, _unbroken("Written", configuration)) if configuration else shown


def validation_summary(result: Document) -> RenderableType:
    """Return every check with its status."""
    checks = Table.grid(padding=(0, 2))
    for check in result["checks"]:
        checks.add_row(Text(check["status"], _STYLES[check["status"]]), check["name"], check["message"])
    return _with_output(Group(_listing(_input_facts(result)), "", checks), result, "the evidence")


def init_summary(result: Document, command: str) -> RenderableType:
    """Return the roles that a new settings file holds, and the command that runs it."""
    return Group(_listing(_input_facts(result)), "", _unbroken("Written", result["config"]), _unbroken("Next", command))


def _pooled_models(result: Document) -> list[RenderableType]:
    versions = [each["model_version"] for each in result["models"] if each["scored_rows"]]
    if not set(versions) - {result["model_version"]}:
        return []
    makers = f"model version{'s' * (len(versions) > 1)} {some(versions)}"
    return ["", Text(f"The scores on labels and the expected ones are for the predictions of {makers}.")]


def _parts_in_report(result: Document) -> list[RenderableType]:
    parts = ["each period"] if result["periods"] or result["unlabelled_periods"] else []
    if columns := dict.fromkeys(each["column"] for each in result["segments"]):
        parts.append(f"each value of {some(columns)}")
    if len(result["models"]) > 1:
        parts.append("each model")
    return ["", Text(f"The report has the scores for {' and for '.join(parts)}.")] if parts else []


def _is_decided(result: Document) -> bool:
    """Whether a person has accepted or rejected the held run that a skip repeats. That replaces the gate's reason."""
    holds = result.get("answers", {}).get("holds")  # which an earlier release did not store
    return bool(holds) and result["skipped"] and holds[0] not in result["gate_reason"]


def _hold(result: Document) -> Iterator[RenderableType]:
    answers = result.get("answers", {})
    if answers.get("holds") and not _is_decided(result):
        yield Text(f"\n{answers['headline']}", "bold yellow")
        yield from _steps(answers["next_steps"][: answers["leading_steps"]])


def _answers(result: Document) -> Iterator[RenderableType]:
    answers, warnings = dict(result["answers"]), len(warnings_beside_answers(result))
    if _is_decided(result):
        decisions = ("gbflow promote ", "gbflow reject ")
        answers["next_steps"] = [
            step
            for step in answers["next_steps"]
            if not (step["command"].startswith(decisions) or "`gbflow promote " in step["why"])
        ]
    elif holds := answers.get("holds"):  # the first cause and the repair have been told
        answers["data"] = [paragraph for paragraph in answers["data"] if paragraph != holds[0]]
        answers["next_steps"] = answers["next_steps"][answers["leading_steps"] :]
    if result["skipped"]:
        answers["in_use"] = [f"No new model was trained. `gbflow status {result['name']}` shows which one is in use."]
        answers["in_use"] += [result["gate_reason"]] * _is_decided(result)
    if warnings:
        answers["data"] = [
            *answers["data"],
            f"See also the {f'{warnings} warnings' if warnings > 1 else 'warning'} above.",
        ]
    for key, question in _QUESTIONS.items():
        yield Text(f"\n{question}", "bold")
        yield from (Padding.indent(Text(paragraph), 2) for paragraph in answers[key])
    yield Text("\nWhat should I do next?", "bold")
    yield from _steps(answers["next_steps"])


def _steps(steps: list[Document]) -> Iterator[RenderableType]:
    for step in steps:
        yield Padding.indent(Text(step["why"]), 2)
        yield Text(f"    {step['command']}", "cyan", no_wrap=True, overflow="ignore")


def _trained_on(result: Document) -> str:
    rows, kept = result["trained_rows"], result["metrics"]["sampled_rows"]
    if result["trained_on"] == "sample" and rows > kept:
        return f"the sample and {rows - kept:,} more rows, with the audit's class probabilities as labels"
    return f"{_TRAINED_ON[result['trained_on']]} ({rows:,} rows)"


def _input_facts(result: Document) -> dict[str, str]:
    label = label_noun(result.get("warnings", ()))
    aside = f"; {result['unlabelled_rows']:,} without a {label} set aside" if result["unlabelled_rows"] else ""
    facts = {"Input": f"{result['labelled_rows']:,} rows labelled by {result['target']!r}{aside}"}
    guesses = result["guesses"]
    if unusual := [key for key, usual in _USUAL_GUESSES.items() if guesses.get(key, usual) != usual]:
        facts["Read with"] = ", ".join(f"{key}={guesses[key]!r}" for key in unusual)
    by_role: dict[str, list[str]] = {}
    for column, role in result["columns"].items():
        why = guesses.get("ignored", {}).get(column)
        name = repr(column) if "," in column else column
        by_role.setdefault(role, []).append(f"{name} ({why})" if why else name)
    facts["Columns"] = "\n".join(f"{len(names):,} {role}: {_first_few(names)}" for role, names in by_role.items())
    if result.get("groups_note"):
        facts["Groups"] = result["groups_note"]
    if annotators := result.get("annotators"):
        votes = f"{sum(each['votes'] for each in annotators):,} audited votes from {len(annotators):,} annotators"
        facts["Votes"] = f"{votes}. {_describe_annotators(annotators)}"
    if result.get("suspect_slices"):
        facts["Suspects"] = "\n".join(each["note"] for each in result["suspect_slices"])
    return facts


def _describe_annotator(annotator: Document) -> str:
    low, high = annotator.get("accuracy_low"), annotator.get("accuracy_high")
    span = f" ({low:.0%} to {high:.0%})" if annotator.get("basis") == "checks" and low is not None else ""
    return f"{annotator['accuracy']:.0%}{span} for '{annotator['annotator']}'"


def _describe_annotators(annotators: list[Document]) -> str:
    named = ", ".join(map(_describe_annotator, annotators[:_NAMED_COLUMNS]))
    text = f"Their agreement with the others, the lowest first: {named}. Only random checks can measure accuracy."
    if annotators[0].get("basis") == "checks":
        text = f"Their accuracy, going by the checks, the lowest first: {named}."
    if related := [f"'{each['annotator']}'" for each in annotators if each.get("errs_with")]:
        text += (
            f" These make the same mistakes as another annotator, so their votes count for less: {_first_few(related)}."
        )
    return text


def _sample_facts(result: Document) -> dict[str, str]:
    noise = [_tiers(result)]
    kept = [f"{result['sampled_rows']:,} of {result['input_rows']:,} rows kept ({result['sampling_ratio']:.0%})"]
    if decisions := result.get("decisions"):
        noise.append(f"reviewed rows: {decisions:,}")
    if budget := result.get("budget"):
        kept.append(f"budget: {budget:,}")
    if protected := result.get("protected"):
        kept.append(f"protected: {', '.join(map(str, protected))}")
    if result.get("partitions", 1) > 1:
        kept.append(f"partitions: {result['partitions']:,}")
    note = f". {result['noise_rate_note']}" if "noise_rate_note" in result else ""
    return {"Noise": "; ".join(noise) + note, "Sample": "; ".join(kept)}


def _tiers(result: Document) -> str:
    """A sample's `noise_count` includes the rows that only the balls drop, which need not be suspects."""
    suspects, wrong = result["suspect_count"], result.get("audit_noise_count", result["noise_count"])
    sentences = [f"{count(suspects, 'label is', 'labels are')} worth checking"]
    if suspects:
        sentences[0] += f", and {count(wrong, 'of those is', 'of those are')} likely wrong"
    if dropped := result.get("ball_noise_count"):
        sentences.append(f"The balls drop {count(dropped, 'row')} as noise")
    if new := result.get("newly_labelled_count"):
        sentences.append(f"{count(new, 'row was', 'rows were')} newly labelled")
    return ". ".join(sentences)


def _scores(metrics: Document, intervals: Document) -> Table:
    table = _figures("On the test rows", "model", "baseline", "change", "95% interval")
    labels = dict(_SCORES)
    if metrics["noise_rate_low"] > 0.01 and metrics["adjusted_log_loss"] < 0.99 * metrics["log_loss"]:
        labels["adjusted_log_loss"] = "  allowing for wrong labels"
    if checked := metrics.get("checked_test_rows"):
        labels["checked_accuracy"] = f"accuracy, {checked:,} checked rows"
    for key, label in labels.items():
        ours, baseline, ends = metrics.get(key), metrics.get(f"baseline_{key}"), intervals.get(f"difference_{key}", ())
        if ours is None or _repeats_accuracy(key, metrics):
            continue
        interval = "too few rows" if None in ends else " to ".join(f"{end:+.3f}" for end in ends)
        table.add_row(label, f"{ours:.3f}", f"{baseline:.3f}", f"{ours - baseline:+.3f}", interval)
    return table


def _repeats_accuracy(key: str, metrics: Document) -> bool:
    """Without costs of the user's own, the cost is only the share of mistakes."""
    return key == "cost" and math.isclose(metrics[key], 1 - metrics["accuracy"], abs_tol=1e-9)


def _learners(tried: list[Document]) -> list[RenderableType]:
    table = _figures("Learners tried", "held-out rows", "accuracy", "AUC", "log-loss")
    table.add_column("")
    for each in tried:
        scores = (
            "" if each[key] is None else f"{each[key]:.3f}" for key in ("accuracy", "roc_auc", "adjusted_log_loss")
        )
        table.add_row(each["learner"], f"{each['rows']:,}", *scores, each["outcome"])
    return ["", table] if tried else []


def _segments(segments: list[Document]) -> list[RenderableType]:
    table = _figures("Segment", "test rows", "suspect labels", "accuracy", "recall")
    for each in sorted(segments, key=lambda each: -each["test_rows"])[:_LISTED_SEGMENTS]:
        shares = (each["metrics"].get(name) for name in ("suspect_share", "accuracy", "recall"))
        name = Text(f"{each['column']} = {each['value']}")
        table.add_row(name, f"{each['test_rows']:,}", *("" if share is None else f"{share:.1%}" for share in shares))
    return ["", table] if segments else []


def _figures(title: str, *headers: str) -> Table:
    """Return an empty table with a column of names, and then columns of numbers."""
    return Table(title, *(Column(header, justify="right") for header in headers), box=None, pad_edge=False)


def _listing(facts: Mapping[str, str]) -> Table:
    table = Table.grid(padding=(0, 1))
    table.add_column(style="bold", min_width=9, no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in facts.items():
        table.add_row(label, text)
    return table


def _unbroken(label: str, text: str) -> Text:
    """Keep a path or an address on one line, so that it can be clicked and copied."""
    return Text.assemble((f"{label:<10}", "bold"), text, no_wrap=True, overflow="ignore")


def _with_output(shown: RenderableType, result: Document, what: str) -> RenderableType:
    line = _unbroken("Written", result["out"]) if result["out"] else _unbroken("Next", f"--out FILE writes {what}")
    return Group(shown, "", line)


def _first_few(names: list[str]) -> str:
    return ", ".join(names[:_NAMED_COLUMNS]) + (", ..." if len(names) > _NAMED_COLUMNS else "")
