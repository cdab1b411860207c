"""A run in a few words: its scores, its verdict and its Markdown summary."""

from dataclasses import dataclass

from gbcomponents.report.facts import RunFacts
from gbcomponents.report.page import SCORE_NAMES, count, markdown_table, markdown_text, percent, points

ROW_SETS = {"sample": "the sample", "audited": "the audited rows", "all": "all training rows"}
# The macro G-mean is shown but not judged: it says much the same as balanced accuracy.
_JUDGED = {"accuracy": "accuracy", "balanced_accuracy": "balanced accuracy", "g_mean": "G-mean"}


@dataclass(frozen=True)
class Score:
    """A test score of the model and of the baseline. `low` and `high` bound their difference."""

    value: float
    interval: tuple[float, float]
    baseline: float
    baseline_interval: tuple[float, float]
    low: float
    high: float

    @property
    def difference(self) -> float:
        return self.value - self.baseline

    @property
    def direction(self) -> int:
        """1 for a gain beyond chance, -1 for such a loss, and 0 otherwise."""
        return (self.low > 0) - (self.high < 0)


@dataclass(frozen=True)
class Outcome:
    """What sampling did for the model, in one short sentence."""

    headline: str
    needs_attention: bool


def read_scores(facts: RunFacts) -> dict[str, Score]:
    """Return each of the four test scores by its metric's name."""
    metrics, intervals = facts.evaluation.metrics, facts.evaluation.intervals
    return {
        name: Score(
            metrics[name],
            intervals[name],
            metrics[f"baseline_{name}"],
            intervals[f"baseline_{name}"],
            *intervals[f"difference_{name}"],
        )
        for name in SCORE_NAMES
    }


def judge_sampling(facts: RunFacts) -> Outcome:
    """Claim a gain or a loss only where the interval of the difference leaves out zero."""
    if _kept_every_row(facts):
        return Outcome("Sampling removed no rows.", needs_attention=False)
    if facts.guard.trained_on != "sample":
        cause = "Sampling did not help" if facts.guard.scores else "The sample could not be checked"
        return Outcome(f"{cause}, so {ROW_SETS[facts.guard.trained_on]} trained the model.", needs_attention=True)
    scores = read_scores(facts)
    gains, losses = ([word for name, word in _JUDGED.items() if scores[name].direction == way] for way in (1, -1))
    if gains and losses:
        return Outcome(f"Sampling raised {_listed(gains)}, but lowered {_listed(losses)}.", needs_attention=True)
    if losses:
        return Outcome(f"Sampling did not help: it lowered {_listed(losses)}.", needs_attention=True)
    if gains:
        return Outcome(f"Sampling helped: it raised {_listed(gains)}.", needs_attention=False)
    return Outcome("Sampling did not measurably help or hurt the scores.", needs_attention=False)


def state_evidence(facts: RunFacts) -> str:
    """Return what follows the headline: the rows, the scores and the promotion."""
    metrics, guard = facts.sample.metrics, facts.guard
    suspects = metrics["noise_count"]
    sentences = [
        f"The sample keeps {count(metrics['sampled_rows'])} of {count(metrics['input_rows'], 'training row')} "
        f"({percent(metrics['sampling_ratio'], 0)}), {count(suspects, 'label')} "
        f"{'is' if suspects == 1 else 'are'} suspect, and {_compare_scores(facts)}.",
        f"It was {'promoted' if facts.gate.passed else 'not promoted'}: {_as_clause(facts.gate.reason)}",
    ]
    if guard.trained_on != "sample" and not _kept_every_row(facts):
        sentences.insert(0, guard.reason)
    return " ".join(sentences)


def verdict(facts: RunFacts) -> str:
    """Say, as plain text, whether sampling helped, on what evidence, and whether the model was promoted."""
    return f"{judge_sampling(facts).headline} {state_evidence(facts)}"


def summary_markdown(facts: RunFacts) -> str:
    """Return the verdict, the scores and the checks that need a look. It holds no values of single rows."""
    scores = markdown_table(
        ["Test score", "Model", "All rows", "Difference in points", "95% interval"],
        (
            [SCORE_NAMES[name], percent(score.value), percent(score.baseline), points(score.difference), _span(score)]
            for name, score in read_scores(facts).items()
        ),
    )
    parts = [
        f"# {markdown_text(facts.settings.name)}: data set {facts.dataset_version}, model {facts.model_version}",
        f"**{judge_sampling(facts).headline}** {markdown_text(state_evidence(facts))}",
        scores,
        f"Trained on {ROW_SETS[facts.guard.trained_on]} ({count(len(facts.guard.rows.frame), 'row')}). "
        + markdown_text(facts.guard.reason),
    ]
    checks = [*facts.validation.checks, *facts.drift.checks]
    troubled = [[check.name, check.status, check.message] for check in checks if check.status != "pass"]
    parts.append(markdown_table(["Check", "Status", "Finding"], troubled) if troubled else "Every check passed.")
    return "\n\n".join(parts) + "\n"


def _kept_every_row(facts: RunFacts) -> bool:
    return facts.sample.rows.frame.index.equals(facts.split.train.frame.index)


def _compare_scores(facts: RunFacts) -> str:
    """Quote accuracy, unless another score is the one that fell, or the only one that moved."""
    scores = read_scores(facts)
    if facts.guard.trained_on == "all":
        low, high = scores["accuracy"].interval
        return (
            f"the model's test accuracy is {percent(scores['accuracy'].value)} "
            f"(95% interval {percent(low)} to {percent(high)})"
        )
    name = min(_JUDGED, key=lambda each: (-1, 1, 0).index(scores[each].direction))
    score = scores[name]
    return (
        f"the model's test {_JUDGED[name]} is {percent(score.value)} against {percent(score.baseline)} when trained on "
        f"all rows ({points(score.difference)} points, 95% interval {_span(score)})"
    )


def _span(score: Score) -> str:
    return f"{points(score.low)} to {points(score.high)}"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _as_clause(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]
