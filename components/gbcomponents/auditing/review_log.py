"""The review file as a log, to which lines are only ever added. A reviewer's latest line on a row counts."""

from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from gbcomponents.tables import write_table
from gbcomponents.tables.corrections import origin_of
from gbcomponents.tables.review_files import latest_decisions, read_lines
from gbcomponents.tables.side_tables import match_keys
from gbcore.data.origin import Origin

_COLUMNS = ["key", "given_label", "suggested_label", "noise_score", "decision", "reviewer", "time", "drawn", "action"]


class ReviewLog:
    """The lines of one file, which is read again whenever someone else has changed it."""

    def __init__(self, path: Path, keys: pd.Series) -> None:
        self._keys = keys
        self.path, self._stamp, self._lines = path, (0, 0), pd.DataFrame(columns=_COLUMNS, dtype="str")

    def refresh(self) -> bool:
        """Take in any edit of the file, and return whether there was one."""
        stamp = self._stamp_now()
        if stamp == self._stamp:
            return False
        lines = read_lines(str(self.path)).frame if self.path.exists() else self._lines[:0]
        lines = lines.assign(key=match_keys(lines["key"], self._keys))
        self._lines = lines.reindex(columns=list(dict.fromkeys([*lines.columns, *_COLUMNS])), fill_value="")
        self._stamp = stamp
        return True

    def add(self, **cells: str) -> None:
        """Add a line. The file is replaced whole, so that a full disk leaves it as it was."""
        line = dict.fromkeys(self._lines.columns, "") | cells | {"time": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"}
        lines = pd.concat([self._lines, pd.DataFrame([line], dtype="str")], ignore_index=True)
        write_table(lines, self.path, for_people=True)
        self._lines, self._stamp = lines, self._stamp_now()

    @property
    def decisions(self) -> pd.DataFrame:
        """The lines that count, the oldest first."""
        return latest_decisions(self._lines)

    @property
    def skips(self) -> pd.DataFrame:
        """The skips after which their reviewer has done nothing more on the row."""
        latest = self._lines[self._lines["action"] != ""].drop_duplicates(["key", "reviewer"], keep="last")
        return latest[(latest["action"] == "skip") & (latest["decision"] == "")]

    def origins(self) -> dict[str, Origin]:
        """Return how each row was drawn. Its first decided line says so, or without one its first line."""
        lines = self._lines.sort_values("decision", key=lambda decisions: decisions == "", kind="stable")
        lines = lines[(lines["decision"] != "") | (lines["action"] != "")].drop_duplicates("key")
        return {line["key"]: origin_of(line) for line in lines.filter(["key", "drawn", "tier"]).to_dict("records")}

    def last_key_of(self, reviewer: str) -> str | None:
        keys = self._lines["key"][self._lines["reviewer"] == reviewer]
        return keys.iloc[-1] if len(keys) else None

    def _stamp_now(self) -> tuple[int, int]:
        if not self.path.exists():
            return 0, 0
        stat = self.path.stat()
        return stat.st_mtime_ns, stat.st_size
