"""One strict model of settings, filled from YAML and flags. Imports nothing heavier than pydantic."""

from gbcomponents.settings.pipeline import Settings
