"""Reads YAML as people write it: from a settings file, or as the value of a flag."""

import io
import logging
import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from gbcomponents.decoding import decode, find_encoding
from gbcomponents.errors import InputError

_MAX_BYTES = 2**22
"""Room for the roles of the widest table. A larger file is data, which YAML would take minutes to refuse."""
_MAX_VALUES = 200_000
"""A few aliases can stand for billions of values, or for themselves."""
_MAX_DEPTH = 30
_FIX = "save the file as UTF-8"


class _Loader(yaml.SafeLoader):
    """YAML with JSON's scalars, so that `off`, `no` and `007` stay text and `1e-3` is a number."""

    yaml_implicit_resolvers: ClassVar[dict] = {}  # type: ignore[misc]

    def construct_document(self, node: yaml.Node) -> Any:
        pending, count = [(node, 0)], 0
        while pending:
            inner, depth = pending.pop()
            if isinstance(inner, yaml.CollectionNode):
                is_mapping = isinstance(inner, yaml.MappingNode)
                children = [part for pair in inner.value for part in pair] if is_mapping else inner.value
                pending += [(child, depth + 1) for child in children]
                count += len(children)
            if count > _MAX_VALUES or depth > _MAX_DEPTH:
                raise _fault("it is nested too deeply, or its aliases stand for too many values", inner)
        return super().construct_document(node)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (AttributeError, LookupError, TypeError, ValueError):  # what PyYAML makes of `!!int x` and the like
            raise _fault(f"the value is no valid {node.tag.rpartition(':')[2]}", node) from None

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if str(key.value) in seen:
                raise _fault(f"{key.value!r} is set twice", key)
            seen.add(str(key.value))
        return {str(key): value for key, value in super().construct_mapping(node, deep).items()}


_SCALARS = {
    "null": r"~|null|",
    "bool": r"true|True|false|False",
    "int": r"-?(0|[1-9]\d*)",
    "float": r"-?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?",
    "merge": r"<<",
}
for _tag, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Return the mapping in a settings file, which may have any encoding that a table may."""
    try:
        with Path(path).expanduser().open("rb") as file:
            content = io.BytesIO(file.read(_MAX_BYTES + 1))
        if len(content.getvalue()) > _MAX_BYTES:
            raise InputError("It is too large to hold settings. A table goes before the options, not after --config.")
        encoding = find_encoding(content, None, _FIX)
        document = yaml.load(_as_typed("".join(decode(content, encoding.name, _FIX))), _Loader)
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"Cannot read the settings file {path}: {error}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = "it has a tab where spaces are needed" if "'\\t'" in str(error.problem) else error.problem
        raise InputError(f"{path}{line} is not valid YAML: {problem}.") from None
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path} holds the control character U+{error.character:04X}. Remove it.") from None
    except (RecursionError, OverflowError, ValueError):
        raise InputError(f"{path} is not valid YAML: it is nested too deeply, or has a bad \\U escape.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} holds no `key: value` settings. `gbflow init` writes a settings file.")
    if encoding.doubt and not str(document).isascii():  # a wrong guess does no harm to a comment
        logging.getLogger(__name__).warning("%s: %s", path, encoding.doubt)
    return document


def parse_value(text: str) -> Any:
    """Read a number, `true`, `null`, a quoted text, a `[list]` or a `{mapping}`; anything else is the text itself."""
    scalar = any(re.fullmatch(_SCALARS[tag], text) for tag in ("null", "bool", "int", "float"))
    if not scalar and not text.startswith(("[", "{", "'", '"')):
        return text
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError, OverflowError, ValueError):
        return text


def _as_typed(text: str) -> str:
    """Undo what copying from a web page adds: a code fence, and no-break spaces in the indent or after a key."""
    text = re.sub(r"(?m)^```\w*(?=\r?$)", "", text.removeprefix("\ufeff"))
    return re.sub(r"(?m)^[ \xa0]*+(?:[\w.]++:[ \xa0]*+)?", lambda found: found[0].replace("\xa0", " "), text)


def _fault(problem: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
