"""Settings for deciding whether a model becomes the champion."""

from typing import Annotated

from pydantic import Field

from gbcomponents.settings.base import Section
from gbcomponents.settings.training import ComparedScore, ScoreName


class GateSettings(Section):
    """What a model must reach to become the champion."""

    minimum: dict[ScoreName, Annotated[float, Field(ge=0, le=1)]] = Field({})
    """Lowest accepted test scores."""
    maximum_cost: float | None = Field(None, ge=0)
    """The highest accepted mean cost of mistakes per test row."""
    compare: list[ComparedScore] = Field(["accuracy", "balanced_accuracy", "roc_auc", "adjusted_log_loss"])
    """The scores that are compared with the champion's. Costs or a decision rule replace this default."""
    tolerance: float = Field(0.01, ge=0, le=1)
    """How far a score may fall below the champion's, beyond chance. Log-loss or cost may rise 5 times this share."""
    require_proof: bool = False
    """Promote only a model that is proven to be within `tolerance` of the champion; else any not proven worse."""
