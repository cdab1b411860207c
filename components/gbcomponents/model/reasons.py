"""What the result of `explain` says beside its contributions."""

from typing import Any, Self

import numpy as np
import pandas as pd


class _PerRow(list[Any]):
    """A list in a frame's `attrs`. pandas deep-copies those for every row or column that is taken from the frame."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def annotated(
    contributions: pd.DataFrame, base: np.ndarray, classes: list[Any], codes: np.ndarray | int
) -> pd.DataFrame:
    """Note each row's base score, and the label that is explained: one for all rows, or a list with one for each."""
    label = classes[codes] if isinstance(codes, int) else _PerRow(classes[code] for code in codes)
    contributions.attrs = {"base": _PerRow(base.tolist()), "label": label}
    return contributions


def as_columns(explained: pd.DataFrame) -> pd.DataFrame:
    """Return the contributions for a file or a response, which has no `attrs` to name their label."""
    return explained.add_prefix("contribution_").assign(explained_label=explained.attrs["label"])
