"""The few modules of gbflow that a model needs, copied so that it loads where gbflow is not installed.

The copy is a package with a name of its own, taken from its content. MLflow puts a model's code first on `sys.path`,
so under the original name it would hide an installed gbflow, or be hidden by it or by another model's copy.
"""

import ast
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gbcomponents.versioning.identity import document_digest
from gbcore.learning.families import MODULES

_PACKAGES = ("gbcomponents", "gbcore")
_OWN_NAME = re.compile(rf"\b(?={'|'.join(_PACKAGES)})")


def copy_code(entry: str, folder: Path) -> tuple[Path, str]:
    """Copy the module `entry` with all that it imports from gbflow. Return the new package and the module's name."""
    sources = _sources(entry)
    name = f"gbflow_model_{document_digest(sources)[:12]}"
    for file, source in sources.items():
        path = folder / name / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_OWN_NAME.sub(f"{name}.", source), encoding="utf-8")
        for parent in Path(file).parents:
            (folder / name / parent / "__init__.py").touch()
    return folder / name, f"{name}.{entry}"


def _sources(entry: str) -> dict[str, str]:
    sources: dict[str, str] = {}
    pending = [entry, *MODULES]  # the families of classifiers are imported by their names
    while pending:
        module = import_module(pending.pop())
        file = module.__name__.replace(".", "/") + ("/__init__.py" if hasattr(module, "__path__") else ".py")
        if file not in sources:
            sources[file] = Path(str(module.__file__)).read_text(encoding="utf-8")
            pending += [name for name in _imports(ast.parse(sources[file])) if name.startswith(_PACKAGES)]
    return sources


def _imports(node: ast.AST) -> Iterator[str]:
    """Yield the modules that some code imports when it runs."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module and node.module.startswith(_PACKAGES):
        yield node.module
        for alias in node.names:  # a package that loads its names lazily does not state where they come from
            value = getattr(import_module(node.module), alias.name, None)
            yield value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", node.module)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child)
