"""Pickling an estimator together with the user's own code. This module ships inside saved models.

Code is the user's own unless it is installed: a script, a notebook, or a module of the project. It is pickled by
value, so a stored model neither needs those files nor changes with them.
"""

import dis
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import packages_distributions
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

_GBFLOW = ("gbcore", "gbcomponents", "gbflow")  # installed, even if from a clone


class Packed(NamedTuple):
    content: bytes
    distributions: list[str]
    """What must be installed to unpack and use it."""


def pack(estimator: Any) -> Packed:
    """Pickle the estimator, or raise a `ValueError` if it would not load without the user's files."""
    import cloudpickle

    modules, by_value = {"cloudpickle", "sklearn"}, []

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if name := module_name(value):
                modules.add(name)
                if is_own(name) and name in sys.modules and name not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(sys.modules[name])
                    by_value.append(sys.modules[name])
            reduced = super().reducer_override(value)
            if reduced is NotImplemented or not name:
                return reduced
            if isinstance(value, FunctionType):
                modules.update(_late_imports(value))
            elif reduced[0].__name__.startswith("_make_skeleton"):
                # With its tracking id, loading a class would write the stored methods over those of the live class.
                return reduced[0], (*reduced[1][:-2], None, reduced[1][-1]), *reduced[2:]
            return reduced

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            if is_own(module):
                raise ValueError(f"{module}.{name} cannot be stored by value. Make it a plain function or class.")
            modules.add(module)
            return super().find_class(module, name)

    file = io.BytesIO()
    try:
        Pickler(file).dump(estimator)
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)
    Unpickler(io.BytesIO(file.getvalue())).load()
    return Packed(file.getvalue(), distributions_of(modules))


def unpack(content: bytes) -> Any:
    """Return what was packed. This runs the code in it."""
    return pickle.loads(content)


def module_name(value: Any) -> str | None:
    """Return the module of a function or a class, or a module's own name."""
    if isinstance(value, ModuleType):
        return value.__name__
    return value.__module__ if isinstance(value, type | FunctionType) else None


def is_own(module: str) -> bool:
    """Whether a module is the user's own, and neither installed nor a part of Python."""
    package = module.partition(".")[0]
    if package in _GBFLOW:
        return False
    if package == "__main__":
        return True
    loaded = sys.modules.get(module)
    spec = getattr(loaded, "__spec__", None) if loaded else None if package in sys.modules else find_spec(package)
    if loaded and not spec:  # made in memory, as some libraries do for their compiled parts
        return module != package and is_own(package)
    if spec is None:
        return package not in sys.modules or is_own(package)
    places = [spec.origin] if spec.has_location else list(spec.submodule_search_locations or ())
    return any(_is_outside_installation(str(place)) for place in places)


def distributions_of(modules: Iterable[str]) -> list[str]:
    """Return the installed distributions to which the modules belong."""
    packages = {module.partition(".")[0] for module in modules if not is_own(module)}
    found = {name for package in packages - set(_GBFLOW) for name in _distributions().get(package, ())}
    return sorted(found | ({"gbflow"} if packages & set(_GBFLOW) else set()))


def code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_objects(constant)


def _late_imports(function: FunctionType) -> Iterator[str]:
    """Yield the modules that a function imports only when it runs, which a pickle does not see."""
    if not is_own(function.__globals__.get("__name__", "__main__")):
        return
    for code in code_objects(function.__code__):
        for name in (step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"):
            if not name or (is_own(name) and find_spec(name.partition(".")[0])):
                raise ValueError(
                    f"{function.__qualname__} imports your module {name or '.'!r} only when it runs, so that module "
                    "cannot be stored with it. Import it at the top of the file."
                )
            yield name


@cache
def _is_outside_installation(file: str) -> bool:
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    path = Path(file).resolve()
    return "site-packages" not in path.parts and not any(path.is_relative_to(Path(each).resolve()) for each in folders)


@cache
def _distributions() -> dict[str, list[str]]:
    return dict(packages_distributions())
