"""Scores of classifiers with their intervals over groups, and the paired comparison of two models."""

from gbcore.metrics.classification import Aim, classification_scores, measure
from gbcore.metrics.comparison import Comparison, Score
