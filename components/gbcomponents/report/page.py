"""The shell that every report shares: templates, colours, number formats and escaping."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from gbcomponents.wording import count

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#f0e442")
SCORE_NAMES = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "g_mean": "G-mean",
    "g_mean_macro": "G-mean, macro",
    "roc_auc": "AUC",
    "average_precision": "Average precision",
}
NO_VALUE = "–"


def render_page(package: str, template: str, **values: object) -> str:
    """Fill a template from the `templates` folder of `package`. It may extend `page.html`; all values are escaped."""
    return _environment(package).get_template(template).render(values)


def percent(share: float | None, digits: int = 1) -> str:
    """Format a share: 0.953 gives `95.3%`."""
    return NO_VALUE if share is None or not math.isfinite(share) else f"{share:.{digits}%}"


def points(difference: float | None) -> str:
    """Format a difference between shares in signed percentage points: -0.012 gives `−1.2`."""
    if difference is None or not math.isfinite(difference):
        return NO_VALUE
    rounded = round(100 * difference, 1)
    return f"{rounded:+.1f}".replace("-", "−") if rounded else "0.0"


def utc(time: datetime) -> str:
    """Format a time in UTC, to the minute."""
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M}"


def shorten(value: object, limit: int = 60) -> str:
    """Return a value as one line of at most `limit` characters, without control or direction-changing characters."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]", " ", str(value))
    return text if len(text) <= limit else f"{text[: limit * 2 // 3]}…{text[limit * 2 // 3 + 1 - limit :]}"


def as_clause(sentence: str) -> str:
    """Return a sentence as it reads inside another. A first word such as AUC or gate.minimum stays as it is."""
    return sentence if sentence[1:2].isupper() else sentence[:1].lower() + sentence[1:]


def markdown_text(value: object) -> str:
    """Escape a value so that Markdown shows it as typed: no tags, emphasis, links, mathematics or table cells."""
    special = r"[\\`*\[\]<>&|$~#@]|(?<![a-z0-9])_|_(?![a-z0-9])|:(?=//)|(?<=www)\."
    return re.sub(special, lambda found: f"&#{ord(found[0])};", shorten(value, 2000), flags=re.IGNORECASE)


def markdown_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table with every cell escaped."""
    lines = [f"| {' | '.join(map(markdown_text, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + " --- |" * len(header), *lines[1:]])


@cache
def _environment(package: str) -> Environment:
    from gbcomponents.report.charts import lay_out_dates, lay_out_lines

    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("gbcomponents.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, points=points, count=count, shorten=shorten, utc=utc)
    environment.globals.update(PALETTE=PALETTE, SCORE_NAMES=SCORE_NAMES, zip=zip)
    environment.globals.update(lay_out_lines=lay_out_lines, lay_out_dates=lay_out_dates)
    return environment
