"""Self-contained HTML reports and their Markdown summaries."""

from gbcomponents.report.facts import RunFacts

__all__ = ["RunFacts"]
