"""The pretrained text model of a run."""

from gbcomponents.errors import InputError
from gbcomponents.tables import Schema
from gbcore.columns.encoder import Encoder
from gbcore.text.files import SUGGESTED_MODEL, TextModelError
from gbcore.text.model import TextModel


def open_text_model(name: str | None, schema: Schema, n_jobs: int | None) -> TextModel | None:
    """Return the named model, if the table has a text column for it."""
    if name is None or not _text_columns(schema):
        return None
    try:
        return TextModel.open(name, n_jobs)
    except TextModelError as error:
        raise InputError(str(error)) from None


def text_notes(name: str | None, schema: Schema, encoder: Encoder) -> list[str]:
    """Say what a text model would do, or what keeps the named one from doing it."""
    columns = _text_columns(schema)
    if name is None and columns:
        return [
            f"Column {columns[0]!r} holds free text. --text-model {SUGGESTED_MODEL} would download a pretrained model "
            "of 23 MB and add its embeddings, which often improves the audit and the model on English text."
        ]
    if name is not None and not columns:
        return ["The text model is not used, because no column holds free text. Name one with --role COLUMN=text."]
    return encoder.cut_texts


def _text_columns(schema: Schema) -> list[str]:
    return [name for name in schema.features if schema.roles[name] == "text"]
