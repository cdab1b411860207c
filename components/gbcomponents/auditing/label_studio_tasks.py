"""The rows to check as tasks for Label Studio to import, and the labelling configuration that shows them."""

import json
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from gbcomponents.tables.columns.text import as_text, spell
from gbcomponents.tables.formats.label_studio import DRAWN, KEY

_CELLS, _QUESTION = "gbflow_row", "gbflow_question"
_LISTED_CLASSES = 12  # more go into a menu that can be searched


def as_tasks(lines: pd.DataFrame, features: list[str], target: str) -> str:
    """Return the lines of a review file as JSON, with the suggested label as the prediction.

    The Table tag needs the cells as one object of texts. Each is also a field of its own, for other configurations.
    """
    cells = pd.DataFrame({name: lines.get(f"{name} (feature)", lines[name]) for name in features})
    texts = pd.DataFrame({name: as_text(column).fillna("") for name, column in cells.items()})
    questions = "Row " + lines["key"] + f": {target} is " + as_text(lines["given_label"]) + ". Is that right?"
    own = {KEY: lines["key"], "given_label": lines["given_label"], DRAWN: lines["drawn"], _QUESTION: questions}
    data = cells.drop(columns=list(own), errors="ignore").assign(**own)
    tasks = [
        {"data": fields | {_CELLS: row}, "predictions": [_prediction(target, label, score)]}
        for fields, row, label, score in zip(
            json.loads(data.to_json(orient="records", date_format="iso")),
            texts.to_dict("records"),
            as_text(lines["suggested_label"]),
            lines["noise_score"],
            strict=True,
        )
    ]
    return json.dumps(tasks, indent=1, ensure_ascii=False)


def labelling_configuration(target: str, classes: Sequence[Any]) -> str:
    """Return the XML for a project's labelling interface."""
    view = ElementTree.Element("View")
    ElementTree.SubElement(view, "Header", value=f"${_QUESTION}")
    layout = "select" if len(classes) > _LISTED_CLASSES else "inline"
    choices = ElementTree.SubElement(
        view, "Choices", name=target, toName=_table_tag(target), choice="single-radio", required="true", layout=layout
    )
    for label in classes:
        ElementTree.SubElement(choices, "Choice", value=spell(label))
    ElementTree.SubElement(view, "Table", name=_table_tag(target), value=f"${_CELLS}")
    ElementTree.indent(view)
    return ElementTree.tostring(view, encoding="unicode") + "\n"


def _table_tag(target: str) -> str:
    return "cells" if target == "row" else "row"


def _prediction(target: str, label: str, score: float) -> dict[str, Any]:
    result = {"from_name": target, "to_name": _table_tag(target), "type": "choices", "value": {"choices": [label]}}
    return {"model_version": "gbflow", "score": float(score), "result": [result]}
