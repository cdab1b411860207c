"""What a run needs to know of its pipeline's earlier runs. MLflow holds it, or in a backtest the memory."""

from typing import Protocol

import numpy as np

from gbcomponents.promotion.incumbent import Incumbent
from gbcomponents.validation.batches import Ledger
from gbcomponents.validation.drift import Profile


class Past(Protocol):
    @property
    def profile(self) -> Profile | None:
        """Of the last accepted input."""

    @property
    def ledger(self) -> Ledger | None:
        """The rows of the last accepted input."""

    @property
    def held(self) -> np.ndarray:
        """The hashes of the rows that have been held since."""

    @property
    def has_champion(self) -> bool: ...

    @property
    def champion(self) -> Incumbent | None: ...

    @property
    def best(self) -> Incumbent | None:
        """The earlier champion that the present one is a little behind."""

    @property
    def tenure(self) -> str:
        """For how long the champion has been kept, as the end of a sentence."""

    @property
    def has_open_decay(self) -> bool:
        """Whether a decay of the champion has been found, and nothing has resolved it."""
