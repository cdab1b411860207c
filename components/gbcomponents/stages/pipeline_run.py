"""The steps of a run that need its pipeline's past in MLflow: the last accepted input, and the champion."""

import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from gbcomponents import tracking, versioning
from gbcomponents.changes import check_changes
from gbcomponents.errors import DataRejected
from gbcomponents.home import report_path
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.criteria import Criteria
from gbcomponents.promotion.gate import Candidate, Gate, judge, training_hashes
from gbcomponents.promotion.holding import refuse_if_held
from gbcomponents.report import RunFacts, documents, render_run, verdict
from gbcomponents.report.page import markdown_text
from gbcomponents.splitting.segments import Segmenter, segmenters_of
from gbcomponents.splitting.sides import Split
from gbcomponents.stages.auditing import AuditResult
from gbcomponents.stages.evaluating import EvaluationResult
from gbcomponents.stages.reading import Data
from gbcomponents.stages.result import Result
from gbcomponents.stages.sampling import SampleResult
from gbcomponents.stages.training import check_training, refit
from gbcomponents.stages.validating import ValidatedData, validate_against
from gbcomponents.tracking import memory
from gbcomponents.training.by_segment import score_segments, suspect_slices
from gbcomponents.training.directions import directions
from gbcomponents.validation import Validation
from gbcomponents.validation.drift import Profile, next_origin, profile_table


class GateResult(Result):
    """The gate's decision, and the model that ships if it passes."""

    def __init__(self, scores: EvaluationResult, candidate: Candidate, gate: Gate) -> None:
        self.scores, self.candidate, self.gate = scores, candidate, gate
        self.shipped: Model = candidate.model
        self.shipped_sample: SampleResult = scores.trained.sampled

    def refitted(self) -> "GateResult":
        """Ship a model that has learned the test rows too, which under a split by time are the newest."""
        shipped, sample = refit(self.scores.trained)
        return self.changed(shipped=shipped, shipped_sample=sample)

    def _summary(self) -> str:
        return self.gate.reason


class Publication(Result):
    """What was published in MLflow.

    Attributes
    ----------
    name : str
    number : int
        The sample's version, which `gbflow.load_version` takes. An equal sample keeps its number.
    digest : str
    model_version : int or None
    promoted : bool
        Whether the model has become the champion.
    run_id : str
    """

    def __init__(self, run: tracking.Run, version: tracking.Version, facts: RunFacts | None = None) -> None:
        self.name, self.number, self.digest, self.run_id = run.name, version.number, version.digest, run.id
        self.model_version = facts.model_version if facts else None
        self.promoted = bool(facts and facts.gate.passed)
        self.facts, self._rows = facts, version.rows
        self.result: dict[str, Any] = {}  # the run's JSON document, once its report is written

    @property
    def warnings(self) -> Sequence[str]:
        return self.facts.warnings if self.facts else []

    def _summary(self) -> str:
        sample = f"Version {self.number} of {self.name!r} has {self._rows:,} rows."
        if self.facts is None:
            return sample
        outcome = "is the champion" if self.promoted else "is stored, but not promoted"
        return f"{sample} Model {self.model_version} {outcome}. {self.facts.gate.reason}"


def publish_sample(run: tracking.Run, sample: SampleResult, final: SampleResult) -> tracking.Version:
    """Give a sample its version number. The weighted rows are those of the `final` sample."""
    data = sample.data
    with data.working(), tempfile.TemporaryDirectory(prefix="gbflow-") as folder:
        versioning.write_version(Path(folder), data.run_input, sample.sample, final.sample, sample.settings)
        return tracking.publish_version(run, Path(folder))


class PipelineRun:
    """One open run of a pipeline. Its steps go between the public stages, in the order in which they stand here."""

    def __init__(self, run: tracking.Run, fingerprint: str) -> None:
        self.run, self._fingerprint = run, fingerprint
        self._segmenters: list[Segmenter] = []

    def validate(self, data: Data) -> ValidatedData:
        """Check the input, also against the last accepted one, and store the evidence whether or not it passes."""
        tracking.log_settings(self.run, data.settings)
        self.run.log_json("input.json", documents.describe_input(data.table))
        validated = validate_against(data, self._previous)
        self.run.log_json("validation.json", validated.validation.to_json())
        try:
            validated.raise_if_failed()
        except DataRejected as error:
            raise DataRejected(f"{error}\nThe evidence is validation.json in {self.run.url}") from None
        with data.working():
            check_training(data.settings, data)
            self._segmenters = segmenters_of(data.table, data.settings.segments)
        if self._previous is None:
            return validated
        run_input = data.run_input.succeeding(self._previous.table_schema)
        return validated.changed(run_input=run_input, table=run_input.table)

    def drift(self, audited: AuditResult) -> AuditResult:
        """Compare the table with the last accepted input, and judge its new rows on their own."""
        data = audited.data
        with data.working():
            found = check_changes(
                self.run,
                data.run_input,
                cast(Validation, data.validation),
                audited.noise_rate,
                self._previous,
                self._segmenters,
                audited.settings,
            )
        return audited.changed(drift=found)

    def gate(self, scores: EvaluationResult) -> GateResult:
        """Decide whether the model replaces the champion."""
        trained, settings = scores.trained, scores.settings
        champion, best = memory.load_candidates(self.run.store, self.run.name)
        criteria = Criteria.of(settings.gate, settings.training)
        with trained.data.working():
            new = Candidate(trained.model, training_hashes(trained.data.table))
            by_id = not settings.split.test_data
            return GateResult(
                scores, new, judge(new, champion, best, scores.test_set, criteria, self._segmenters, by_id=by_id)
            )

    def publish(self, decision: GateResult) -> Publication:
        """Give the sample and the model their version numbers."""
        scored = decision.candidate
        version = publish_sample(self.run, decision.scores.trained.sampled, decision.shipped_sample)
        twin = None if decision.shipped is scored.model else scored.model
        model_version = tracking.register_model(self.run, decision.shipped, version, scored.seen, twin)
        with decision.scores.test.working():
            return Publication(self.run, version, self._facts(decision, version, model_version))

    def report(self, published: Publication) -> Publication:
        """Write the run's page, and its result."""
        facts, page = cast(RunFacts, published.facts), report_path(self.run.name, self.run.id)
        documents.write_document(render_run(facts), page)
        self.run.log_file(page)
        return published.changed(result=documents.describe_run(facts, self.run.url))

    def commit(self, published: Publication, seconds: Mapping[str, float]) -> None:
        """Finish the run, and move the champion last of all."""
        facts = cast(RunFacts, published.facts)
        origin = next_origin(self._previous, facts.drift)
        profile = profile_table(facts.table, facts.validation, facts.audit.noise_rate, facts.decisions, origin)
        tracking.log_scores(self.run, facts.sample.metrics, facts.evaluation, seconds)
        compared = {"gate": facts.gate.scores} | ({"guard": facts.guard.scores} if facts.guard.scores else {})
        self.run.log(
            metrics=versioning.flatten(compared) | facts.detailed_metrics,
            tags={
                "gbflow.trained_on_reason": facts.guard.reason,
                "gbflow.gate_passed": facts.gate.passed,
                "gbflow.gate_reason": facts.gate.reason,
                "mlflow.note.content": markdown_text(verdict(facts)),
            },
        )
        tracking.commit_run(
            self.run,
            fingerprint=self._fingerprint,
            result=published.result,
            profile=profile,
            champion=facts.model_version if facts.gate.passed else None,
            best=facts.gate.best,
        )

    @cached_property
    def _previous(self) -> Profile | None:
        return memory.last_profile(self.run.store, self.run.name)

    def _facts(self, decision: GateResult, version: tracking.Version, model_version: int) -> RunFacts:
        scores, trained, settings = decision.scores, decision.scores.trained, decision.scores.settings
        audited, given, shows_rows = trained.audited, scores.test.run_input, settings.report.row_values
        return RunFacts(
            settings=settings,
            table=given.table,
            validation=cast(Validation, trained.data.validation),
            drift=audited.drift,
            split=cast(Split, scores.test.split),
            encoded=audited.encoded,
            audit=audited.audit,
            sample=trained.sampled.sample,
            guard=trained.guard,
            evaluation=scores.evaluation,
            segments=score_segments(self._segmenters, audited.audit, trained.model, scores.test_set),
            slices=suspect_slices(audited.audit) if shows_rows else [],
            model=trained.model,
            reliance=trained.reliance,
            directions=directions(trained.model, trained.data.table, scores.evaluation.sought, name_levels=shows_rows),
            training_warnings=tuple(trained.warnings),
            is_refitted=decision.shipped is not trained.model,
            decisions=len(given.labels_before_review),
            changed=given.corrections.get("relabelled", 0),
            gate=refuse_if_held(decision.gate, audited.drift, self.run.name, model_version),
            run_id=self.run.id,
            dataset_version=version.number,
            dataset_digest=version.digest,
            model_version=model_version,
            history=tracking.version_history(self.run.store, self.run.name),
        )
