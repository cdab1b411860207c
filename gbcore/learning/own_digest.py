"""A hash of an estimator's parameters and of the user's code in it, which is the same in every process.

A pickle would not do: it holds paths, line numbers, and sets in an order that changes from process to process.
"""

import copyreg
import hashlib
from importlib.metadata import version
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd

from gbcore.learning.own_code import code_objects, distributions_of, is_own, module_name

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(Ellipsis))
_HOLDS_FUNCTIONS = (FunctionType, staticmethod, classmethod)


def estimator_digest(estimator: Any) -> str:
    """Hash an unfitted estimator. Installed code counts by its name and its distribution's version."""
    walk = _Walk()
    described = walk.describe(estimator)
    versions = [(name, version(name)) for name in distributions_of(walk.installed)]
    return hashlib.sha256(repr((described, versions)).encode()).hexdigest()


class _Walk:
    def __init__(self) -> None:
        self.installed: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> Any:
        """Return nested lists of plain values."""
        if type(value) in _PLAIN:
            return value
        if type(value) in (list, tuple):
            return [self.describe(each) for each in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(_Walk().describe(each)) for each in value)
        if isinstance(value, np.ndarray | np.generic):
            return self.describe(value.tolist()) if value.dtype == object else joblib.hash(value)
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return joblib.hash(value)
        if (module := module_name(value)) and not is_own(module):
            self.installed.add(module)
            if "<" not in getattr(value, "__qualname__", ""):  # a closure depends on more than its name
                return [module, getattr(value, "__qualname__", "")]
        if id(value) in self._seen:
            return ["again", self._seen[id(value)][0]]
        self._seen[id(value)] = len(self._seen), value  # which keeps its id from being used again
        return self.describe(_parts(value))


def _parts(value: Any) -> Any:
    if type(value) in (dict, MappingProxyType):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, FunctionType):
        names = {name for code in code_objects(value.__code__) for name in code.co_names}
        used = [(name, value.__globals__[name]) for name in sorted(names & value.__globals__.keys())]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        is_users = is_own(value.__globals__.get("__name__", "__main__"))  # a library's wrapper bears the user's name
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used if is_users else []]
    if isinstance(value, type | ModuleType):
        members = [
            (name, member)
            for name, member in sorted(vars(value).items())
            if not name.startswith(("__", "_abc_")) or isinstance(member, _HOLDS_FUNCTIONS)
        ]
        return [getattr(value, "__bases__", ()), members]
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    if isinstance(value, property):
        return [value.fget, value.fset]
    try:
        reduced = copyreg.dispatch_table.get(type(value), lambda each: each.__reduce_ex__(4))(value)
    except TypeError:  # what cannot be pickled is refused when the estimator is tried
        return type(value).__qualname__
    return reduced if isinstance(reduced, str) else [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
