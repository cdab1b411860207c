"""Granular-ball sampling and label-noise auditing on arrays and DataFrames."""

from gbcore.balls import Balls, granulate
from gbcore.gbabs import GBABS

__all__ = ["GBABS", "Balls", "granulate"]
