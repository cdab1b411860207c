"""What the results of all stages share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from html import escape
from typing import Any, Self

import pandas as pd

SHOWN_ROWS = 5


class Result(ABC):
    """A stage's result, which holds the one that it came from, and shows itself in a terminal and a notebook.

    Results are no dataclasses, because Prefect would follow their fields and draw an edge from every earlier task.
    """

    @property
    def warnings(self) -> Sequence[str]:
        """What this stage has to tell the user."""
        return ()

    def changed(self, **attributes: Any) -> Self:
        """Return a copy with some attributes replaced."""
        other = copy(self)
        vars(other).update(attributes)
        return other

    @abstractmethod
    def _summary(self) -> str:
        """A sentence or two."""

    def _details(self) -> pd.DataFrame | None:
        """A small table to show below the summary."""
        return None

    def __repr__(self) -> str:
        details = self._details()
        table = [] if details is None else [details.to_string(max_cols=8, max_colwidth=80)]
        return "\n".join([self._summary(), *table, *(f"Warning: {each}" for each in self.warnings)])

    def _repr_html_(self) -> str:
        details = self._details()
        table = "" if details is None else details.to_html(max_cols=20, border=0)
        warnings = "".join(f"<p><b>Warning:</b> {escape(each)}</p>" for each in self.warnings)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self._summary())}</p>{table}{warnings}</div>'
