"""Deciding whether a model becomes the champion."""
