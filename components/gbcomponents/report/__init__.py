"""Self-contained HTML reports and their Markdown summaries."""

from gbcomponents.report.facts import RunFacts
from gbcomponents.report.run import render_run
from gbcomponents.report.summary import summary_markdown, verdict
