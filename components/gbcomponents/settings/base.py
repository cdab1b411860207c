"""What every group of settings shares."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Frozen settings that reject unknown keys. A field's docstring is its description in forms and docs."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)
