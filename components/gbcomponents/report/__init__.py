"""Self-contained HTML reports and their Markdown summaries."""

from gbcomponents.report.facts import RunFacts
from gbcomponents.report.markdown import summary_markdown
from gbcomponents.report.run import render_run
from gbcomponents.report.summary import verdict
