"""Label-noise auditing, granular-ball sampling and training on arrays and DataFrames.

Each name is imported on first use, so that a command which needs none of them starts quickly.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gbcore.audited_classifier import AuditedClassifier
    from gbcore.audited_gbabs import AuditedGBABS
    from gbcore.balls import Balls, granulate
    from gbcore.gbabs import GBABS
    from gbcore.ggbs import GGBS
    from gbcore.igbs import IGBS
    from gbcore.noise_auditor import NoiseAuditor

_MODULES = {
    "AuditedClassifier": "audited_classifier",
    "AuditedGBABS": "audited_gbabs",
    "Balls": "balls",
    "GBABS": "gbabs",
    "GGBS": "ggbs",
    "IGBS": "igbs",
    "NoiseAuditor": "noise_auditor",
    "granulate": "balls",
}
__all__ = list(_MODULES)

# Pickles of earlier releases name modules that have moved. This package answers for them.
_PICKLED = {**_MODULES, "Fitted": "learning.trainer"}
for _moved in ("audited", "audit.auditor", "learning.course"):
    sys.modules[f"gbcore.{_moved}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name not in _PICKLED:
        raise AttributeError(f"module 'gbcore' has no attribute {name!r}")
    return getattr(import_module(f"gbcore.{_PICKLED[name]}"), name)


def __dir__() -> list[str]:
    return __all__
