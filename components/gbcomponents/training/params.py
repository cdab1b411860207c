"""The classifier parameters that users may set.

They can arrive from a web form, so names come from a list and values are plain: LightGBM and XGBoost have parameters
that read and write files or open sockets, and LightGBM splits a text value at spaces into further parameters.
"""

import re
from collections.abc import Mapping
from typing import Any, get_args

from gbcomponents.errors import InputError, did_you_mean, require_extra
from gbcomponents.settings.training import ClassifierOrEnsemble
from gbcore.learning.families import CLASSIFIERS, family_of
from gbcore.learning.learner import Parameters

WEIGHTING = {"class_weight", "scale_pos_weight", "is_unbalance"}  # gbflow applies these itself, to the user's labels
_NAMES = get_args(ClassifierOrEnsemble)
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+[eE][-+]?[0-9]+")


def accepted_params(classifier: str, params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters under the names that the constructor takes, or raise an `InputError`."""
    if classifier not in _NAMES:
        raise InputError(f"There is no classifier {classifier!r}.{did_you_mean(classifier, _NAMES)}")
    if classifier in CLASSIFIERS and (extra := family_of(classifier).extra):
        require_extra(extra, extra, f"The classifier {classifier}")
    taken = family_of(classifier).parameters[classifier] if classifier in CLASSIFIERS else Parameters("")
    aliases = taken.aliases
    allowed = [*taken.names.split(), "class_weight", *aliases]
    for name in params:
        if name in ("n_jobs", "num_threads", "nthread"):
            raise InputError(f"training.params cannot set {name!r}. Use the top-level setting n_jobs.")
        if name not in allowed:
            raise InputError(f"training.params: {classifier} takes no parameter {name!r}.{did_you_mean(name, allowed)}")
    accepted = {aliases.get(name, name): plain_value(name, value) for name, value in params.items()}
    _refuse_idle(taken, accepted)
    return accepted


def _refuse_idle(taken: Parameters, params: dict[str, Any]) -> None:
    """Refuse a parameter that would do nothing."""
    given = {"data_sample_strategy": "goss"} | params if params.get("boosting_type") == "goss" else params
    for names, switch, values in taken.needs:
        if (idle := params.keys() & set(names.split())) and given.get(switch) not in values:
            raise InputError(
                f"training.params.{min(idle)} does nothing unless {switch} is {values[0]!r}. Set that, or remove it."
            )
    if "subsample" in params and params.get("subsample_freq") == 0:
        raise InputError("training.params.subsample does nothing while subsample_freq is 0. Remove one of them.")
    if len(weighting := sorted(name for name in WEIGHTING if params.get(name))) > 1 and (
        "is_unbalance" in weighting or params["class_weight"] == "balanced"
    ):
        raise InputError(
            f"training.params sets both {' and '.join(weighting)}, which weigh the same classes. Keep one."
        )


def plain_value(name: str, value: Any) -> Any:
    if name == "class_weight":
        by_class = isinstance(value, dict) and all(isinstance(w, int | float) and w > 0 for w in value.values())
        if by_class or value in (None, "balanced"):
            return value
        raise InputError("training.params.class_weight must be 'balanced', or a positive number for each class.")
    if name == "scale_pos_weight" and not (isinstance(value, int | float) and value > 0):
        raise InputError(f"training.params.scale_pos_weight must be a positive number, not {value!r}.")
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return float(value)  # YAML reads 1e-3 as text
    if value is None or isinstance(value, int | float) or (isinstance(value, str) and _WORD.fullmatch(value)):
        return value
    raise InputError(f"training.params.{name} must be a number, true, false, null or one word, not {value!r}.")
