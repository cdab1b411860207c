"""What has changed since the last accepted input: drift in the whole table, and the labels of its new rows."""

from dataclasses import asdict

from gbcomponents import tracking
from gbcomponents.auditing import Audit
from gbcomponents.promotion.holding import champion_predictions
from gbcomponents.settings import Settings
from gbcomponents.tracking import memory
from gbcomponents.validation.batches import Ledger, judge_batch
from gbcomponents.validation.drift import Drift, Profile, measure_drift
from gbcomponents.versioning.run_input import RunInput


def compare_with_accepted(
    run: tracking.Run, run_input: RunInput, audit: Audit, previous: Profile | None, settings: Settings
) -> Drift:
    """Run the drift checks, judge the new rows on their own, and store both with the run."""
    table, ledger, checked = run_input.table, Ledger.of(run_input.table), run_input.overruled
    drift = measure_drift(table, audit.noise_rate, previous, settings.drift, settings.split.time, len(checked))
    if previous and settings.drift.action != "off" and (accepted := memory.last_ledger(run.store, run.name)):
        batch = judge_batch(
            table,
            ledger,
            accepted,
            memory.still_held(run.store, run.name),
            lambda: champion_predictions(memory.load_candidates(run.store, run.name)[0], table, previous.noise_rate),
            seed=settings.seed,
            n_jobs=settings.n_jobs,
            is_checked=table.labels.index.isin(checked.index),
            name_rows=settings.report.row_values,
        )
        drift = drift.with_batch(batch, settings.drift.action)
    memory.log_ledger(run, ledger, drift.held)
    run.log_json("drift.json", {"format_version": 1, "checks": [asdict(check) for check in drift.checks]})
    return drift
