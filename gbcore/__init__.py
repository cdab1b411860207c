"""Label-noise auditing, granular-ball sampling and training on arrays and DataFrames.

Each name is imported on first use, so that a command which needs none of them starts quickly.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gbcore.balls import Balls, granulate
    from gbcore.estimators.audited_classifier import AuditedClassifier
    from gbcore.estimators.audited_gbabs import AuditedGBABS
    from gbcore.estimators.gbabs import GBABS
    from gbcore.estimators.ggbs import GGBS
    from gbcore.estimators.igbs import IGBS
    from gbcore.estimators.noise_auditor import NoiseAuditor

_MODULES = {
    "AuditedClassifier": "estimators.audited_classifier",
    "AuditedGBABS": "estimators.audited_gbabs",
    "Balls": "balls",
    "GBABS": "estimators.gbabs",
    "GGBS": "estimators.ggbs",
    "IGBS": "estimators.igbs",
    "NoiseAuditor": "estimators.noise_auditor",
    "granulate": "balls",
}
__all__ = list(_MODULES)

# Pickles of earlier releases name modules that have moved. This package answers for them.
_PICKLED = {**_MODULES, "Fitted": "learning.trainer"}
_MOVED = ("audited", "audit.auditor", "audited_classifier", "audited_gbabs", "gbabs", "ggbs", "igbs", "learning.course",
          "noise_auditor")  # fmt: skip
for _moved in _MOVED:
    sys.modules[f"gbcore.{_moved}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name not in _PICKLED:
        raise AttributeError(f"module 'gbcore' has no attribute {name!r}")
    return getattr(import_module(f"gbcore.{_PICKLED[name]}"), name)


def __dir__() -> list[str]:
    return __all__
