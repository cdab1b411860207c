"""The steps that a run takes between the public stages, because they need its pipeline's past. They store nothing."""

from typing import cast

from gbcomponents.changes import Accepted, compare_with
from gbcomponents.model.predicting import Model
from gbcomponents.promotion.gate import Candidate, Gate, training_hashes
from gbcomponents.promotion.holding import learned_fade, refit_fault
from gbcomponents.report.command import accepting_command
from gbcomponents.settings import Settings
from gbcomponents.splitting.segments import Segmenter, segmenters_of
from gbcomponents.stages.auditing import AuditResult
from gbcomponents.stages.evaluating import EvaluationResult
from gbcomponents.stages.gating import decide
from gbcomponents.stages.past import Past
from gbcomponents.stages.reading import Data
from gbcomponents.stages.result import Result
from gbcomponents.stages.sampling import SampleResult
from gbcomponents.stages.training import check_training, refit
from gbcomponents.stages.validating import ValidatedData, validate_against
from gbcomponents.validation import Validation
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import Drift, Profile, next_origin, profile_table
from gbcomponents.validation.fading import find_fading_class


class GateResult(Result):
    """The gate's decision, the model that ships if it passes, and what holds the run."""

    def __init__(self, scores: EvaluationResult, candidate: Candidate, gate: Gate) -> None:
        self.scores, self.candidate, self.gate = scores, candidate, gate
        self.shipped: Model = candidate.model
        self.shipped_sample: SampleResult = scores.trained.sampled

    @property
    def drift(self) -> Drift:
        """The input's findings, with those about the model that ships."""
        drift, settings, faults = self.scores.trained.audited.drift, self.scores.settings, {}
        if settings.split.time and drift.fading and (fault := learned_fade(self.shipped, drift.fading)):
            drift, faults["fading_class"] = drift.without("fading_class"), fault
        is_checked = self.shipped is not self.candidate.model and settings.drift.action != "off" and not faults
        if is_checked and (fault := refit_fault(self.shipped, self.candidate.model, self.scores.test_set)):
            faults["shipped_model"] = fault
        return drift.with_faults(faults, "warn")

    def refitted(self) -> "GateResult":
        """Ship a model that has learned the test rows too, which under a split by time are the newest."""
        shipped, sample = refit(self.scores.trained)
        return self.changed(shipped=shipped, shipped_sample=sample)

    def _summary(self) -> str:
        return self.gate.reason


class RunSteps:
    """The steps of one run, in the order in which they stand here."""

    def __init__(self, past: Past) -> None:
        self.past = past
        self.segmenters: list[Segmenter] = []
        self.ledger: Ledger | None = None

    def validate(self, data: Data) -> ValidatedData:
        """Check the input, also against the last accepted one."""
        previous = self.past.profile
        validated = self._require_valid(validate_against(data, previous))
        with data.working():
            check_training(data.settings, data)
            self.segmenters = segmenters_of(data.table, data.settings.segments)
        if previous is None:
            return validated
        run_input = data.run_input.succeeding(previous.table_schema)
        return validated.changed(run_input=run_input, table=run_input.table)

    def drift(self, audited: AuditResult) -> AuditResult:
        """Compare the table with the last accepted input, judge its new rows, and look for a fading class."""
        group_size = len(audited.data) / audited.audit.evidence.groups.total
        return audited.changed(drift=self.changes(audited.data, audited.settings, audited.noise_rate, group_size))

    def changes(self, data: Data, settings: Settings, noise_rate: float, group_size: float = 1.0) -> Drift:
        """Return what `drift` finds in validated rows."""
        past, table, found = self.past, data.run_input.table, Drift()
        with data.working():
            self.ledger = Ledger.of(table, settings.split.time)
            if settings.drift.action == "off":
                return found
            if past.profile:
                load = (lambda: past.champion.scored if past.champion else None) if past.has_champion else None
                accepted, validation = (
                    Accepted(past.profile, past.ledger, past.held, load),
                    cast(Validation, data.validation),
                )
                found = compare_with(
                    accepted, data.run_input, self.ledger, validation, noise_rate, self.segmenters, settings, group_size
                )
            return found.with_fading(find_fading_class(table, settings))

    def gate(self, scores: EvaluationResult) -> GateResult:
        """Decide whether the model replaces the champion."""
        trained = scores.trained
        with trained.data.working():
            new = Candidate(trained.model, training_hashes(trained.data.table))
            return GateResult(scores, new, decide(scores, new, self.past, self.segmenters))

    def all_after(self, scores: EvaluationResult, settings: Settings) -> GateResult:
        """Take every step for stages that have run already. None of the steps changes what those stages give."""
        trained = scores.trained
        validated = self.validate(Data(settings, scores.test.run_input, trained.data.client))
        train = trained.data.changed(settings=settings, validation=validated.validation)
        audited = self.drift(trained.audited.changed(data=train, settings=settings))
        audited.drift.raise_if_failed(accepting_command(settings))
        trained = trained.changed(data=train, audited=audited, settings=settings)
        decision = self.gate(scores.changed(trained=trained, settings=settings))
        return decision.refitted() if settings.split.withholds_newest else decision

    def profile(self, audited: AuditResult) -> Profile:
        """Return what the next run compares its input with, if this one's is accepted."""
        given, origin = audited.data.run_input, next_origin(self.past.profile, audited.drift)
        validation = cast(Validation, audited.data.validation)
        with audited.data.working():
            return profile_table(given.table, validation, audited.noise_rate, len(given.labels_before_review), origin)

    def _require_valid(self, validated: ValidatedData) -> ValidatedData:
        return validated.raise_if_failed()
