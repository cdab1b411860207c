"""The few modules of gbflow that a model needs, copied so that it loads where gbflow is not installed.

The copy is a package with a name of its own, taken from its content. MLflow puts a model's code first on `sys.path`,
so under the original name it would hide an installed gbflow, or be hidden by it or by another model's copy.

Models with the same code share that name, and Python looks for its modules only in the folder of the first that was
loaded. That folder may be gone when another model needs one, so the package imports all of its modules at once.
"""

import ast
import re
import sys
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gbcomponents.versioning.identity import document_digest
from gbcore.learning.families import MODULES

_PACKAGES = ("gbcomponents", "gbcore")
_OWN_NAME = re.compile(rf"\b(?={'|'.join(_PACKAGES)})")


def copy_code(entry: str, folder: Path) -> tuple[Path, str]:
    """Copy the module `entry` with all that it imports from gbflow. Return the new package and the module's name."""
    sources = _reached(entry)[0]
    name = f"gbflow_model_{document_digest(sources)[:12]}"
    for file, source in sources.items():
        path = folder / name / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_OWN_NAME.sub(f"{name}.", source), encoding="utf-8")
        for parent in Path(file).parents:
            (folder / name / parent / "__init__.py").touch()
    modules = sorted(file.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for file in sources)
    (folder / name / "__init__.py").write_text("".join(f"import {name}.{module}\n" for module in modules))
    return folder / name, f"{name}.{entry}"


def imported_libraries(entry: str) -> set[str]:
    """Return the packages outside Python and gbflow that the copy imports, at once or inside a function."""
    return _reached(entry)[1] - sys.stdlib_module_names - set(_PACKAGES)


@cache
def _reached(entry: str) -> tuple[dict[str, str], set[str]]:
    """Return the source of each file that the entry needs, and all the packages that they import."""
    sources, packages = dict[str, str](), set[str]()
    pending = [entry, *MODULES]  # the families of classifiers are imported by their names
    while pending:
        module = import_module(pending.pop())
        file = module.__name__.replace(".", "/") + ("/__init__.py" if hasattr(module, "__path__") else ".py")
        if file not in sources:
            sources[file] = Path(str(module.__file__)).read_text(encoding="utf-8")
            imported = list(_imports(ast.parse(sources[file])))
            pending += [name for name in imported if name.startswith(_PACKAGES)]
            packages |= {name.partition(".")[0] for name in imported}
    return sources, packages


def _imports(node: ast.AST) -> Iterator[str]:
    """Yield the modules that some code imports when it runs."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        yield node.module
        if not node.module.startswith(_PACKAGES):
            return
        for alias in node.names:  # a package that loads its names lazily does not state where they come from
            value = getattr(import_module(node.module), alias.name, None)
            origin = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", node.module)
            if origin.startswith(_PACKAGES):
                yield origin
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child)
