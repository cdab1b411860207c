"""A run that is recorded in MLflow: its evidence, its versions, its report and its champion."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, cast

from gbcomponents import tracking, versioning
from gbcomponents.errors import DataRejected
from gbcomponents.home import report_path
from gbcomponents.promotion.gate import training_hashes
from gbcomponents.promotion.holding import refuse_if_held
from gbcomponents.report import RunFacts, documents, render_run, verdict
from gbcomponents.report.page import markdown_text
from gbcomponents.splitting.sides import Split
from gbcomponents.stages.auditing import AuditResult
from gbcomponents.stages.reading import Data
from gbcomponents.stages.result import Result
from gbcomponents.stages.run_steps import GateResult, RunSteps
from gbcomponents.stages.sampling import SampleResult
from gbcomponents.stages.validating import ValidatedData
from gbcomponents.tracking import memory
from gbcomponents.tracking.models import champion_learner
from gbcomponents.training.by_segment import score_segments, suspect_slices
from gbcomponents.training.directions import directions
from gbcomponents.training.expectation import reference_of
from gbcomponents.validation import Validation
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import Profile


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
        self.profile: Profile | None = None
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


class PipelineRun(RunSteps):
    """The steps of one open run, which also store what they find, and then those that publish it."""

    def __init__(self, run: tracking.Run, fingerprint: str) -> None:
        self._stored = memory.StoredPast(run.store, run.name)
        super().__init__(self._stored)
        self.run, self._fingerprint = run, fingerprint

    def validate(self, data: Data) -> ValidatedData:
        tracking.log_settings(self.run, data.settings)
        self.run.log_json("input.json", documents.describe_input(data.table))
        return super().validate(data)

    def drift(self, audited: AuditResult) -> AuditResult:
        audited = super().drift(audited)
        if (rejected := self._stored.history.rejection_of(self._fingerprint)) and not audited.drift.is_held:
            audited = audited.changed(drift=replace(audited.drift, holds=(rejected.as_refusal(),)))
        with audited.data.working():
            memory.log_ledger(self.run, cast(Ledger, self.ledger), audited.drift.held)
        self.run.log_json("drift.json", {"format_version": 1, "checks": list(map(asdict, audited.drift.checks))})
        return audited.changed(incumbent=champion_learner(self.run.store, self.run.name))

    def publish(self, decision: GateResult) -> Publication:
        """Give the sample and the model their version numbers."""
        scored = decision.candidate
        version = publish_sample(self.run, decision.scores.trained.sampled, decision.shipped_sample)
        twin = None if decision.shipped is scored.model else scored.model
        model_version = tracking.register_model(self.run, decision.shipped, version, scored.seen, twin)
        with decision.scores.test.working():
            test_set = decision.scores.test_set
            memory.log_reference(self.run, reference_of(scored.model, test_set, training_hashes(test_set.rows)))
            published = Publication(self.run, version, self._facts(decision, version, model_version))
        return published.changed(profile=self.profile(decision.scores.trained.audited))

    def report(self, published: Publication) -> Publication:
        """Write the run's page, and its result."""
        facts, page = cast(RunFacts, published.facts), report_path(self.run.name, self.run.id)
        documents.write_document(render_run(facts), page)
        self.run.log_file(page)
        gate = {"attention": facts.gate.attention, "detectable_loss": facts.gate.detectable_loss}
        return published.changed(result=documents.describe_run(facts, self.run.url) | gate)

    def commit(self, published: Publication, seconds: Mapping[str, float]) -> None:
        """Finish the run, and move the champion last of all."""
        facts = cast(RunFacts, published.facts)
        tracking.log_scores(self.run, facts.sample.metrics, facts.evaluation, seconds)
        compared = {"gate": facts.gate.scores} | ({"guard": facts.guard.scores} if facts.guard.scores else {})
        self.run.log(
            metrics=versioning.flatten(compared) | facts.detailed_metrics,
            tags={
                "gbflow.trained_on_reason": facts.guard.reason,
                "gbflow.learner": facts.learner,
                "gbflow.gate_passed": facts.gate.passed,
                "gbflow.gate_reason": facts.gate.reason,
                "mlflow.note.content": markdown_text(verdict(facts)),
            },
        )
        tracking.commit_run(
            self.run,
            fingerprint=self._fingerprint,
            result=published.result,
            profile=cast(Profile, published.profile),
            champion=facts.model_version if facts.gate.passed else None,
            best=facts.gate.best,
            holds=facts.drift.holds,
        )

    def _require_valid(self, validated: ValidatedData) -> ValidatedData:
        self.run.log_json("validation.json", validated.validation.to_json())
        try:
            return validated.raise_if_failed()
        except DataRejected as error:
            raise DataRejected(f"{error}\nThe evidence is validation.json in {self.run.url}") from None

    def _facts(self, decision: GateResult, version: tracking.Version, model_version: int) -> RunFacts:
        scores, trained, settings = decision.scores, decision.scores.trained, decision.scores.settings
        audited, given, shows_rows = trained.audited, scores.test.run_input, settings.report.row_values
        drift = decision.drift
        return RunFacts(
            settings=settings,
            table=given.table,
            validation=cast(Validation, trained.data.validation),
            drift=drift,
            split=cast(Split, scores.test.split),
            encoded=audited.encoded,
            audit=audited.audit,
            sample=trained.sampled.sample,
            guard=trained.guard,
            evaluation=scores.evaluation,
            segments=score_segments(self.segmenters, audited.audit, trained.model, scores.test_set),
            slices=suspect_slices(audited.audit) if shows_rows else [],
            model=trained.model,
            reliance=trained.reliance,
            directions=directions(trained.model, trained.data.table, scores.evaluation.sought, name_levels=shows_rows),
            training_warnings=tuple(trained.warnings),
            is_refitted=decision.shipped is not trained.model,
            decisions=len(given.labels_before_review),
            changed=given.corrections.get("relabelled", 0),
            newly_labelled=given.corrections.get("newly_labelled", 0),
            gate=refuse_if_held(decision.gate, drift, self.run.name, model_version),
            run_id=self.run.id,
            dataset_version=version.number,
            dataset_digest=version.digest,
            model_version=model_version,
            history=tracking.version_history(self.run.store, self.run.name),
        )
