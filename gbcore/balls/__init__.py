"""Granular balls, and the borders between them."""

from gbcore.balls.growing import Balls, granulate
