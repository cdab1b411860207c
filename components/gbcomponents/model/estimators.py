"""Save and load a library's fitted estimator. No format here is a pickle, so loading runs no stored code."""

import re
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED

from gbcomponents.errors import GbflowError
from gbcore.learning.probabilities import library_of

_FILES = {"lightgbm": "estimator.txt", "xgboost": "estimator.ubj", "sklearn": "estimator.skops"}
_DISTRIBUTIONS = {"lightgbm": ["lightgbm"], "xgboost": ["xgboost"], "sklearn": ["scikit-learn", "skops"]}
_TRUSTED = re.compile(
    r"sklearn\.(tree\._tree\.Tree|neighbors\._kd_tree\.KDTree|neighbors\._ball_tree\.BallTree"
    r"|metrics\._dist_metrics\.\w+Distance(32|64))"
)


def distributions_for(estimator: Any) -> list[str]:
    """Return the distributions that loading the estimator needs."""
    return _DISTRIBUTIONS[library_of(estimator)]


def save_estimator(estimator: Any, folder: Path) -> None:
    """Write the estimator into the folder, in its library's own format."""
    library = library_of(estimator)
    if library == "lightgbm":
        content = estimator.model_to_string().encode()
    elif library == "xgboost":
        content = estimator.save_raw("ubj")
    else:
        import skops.io

        content = skops.io.dumps(estimator, compression=ZIP_DEFLATED, compresslevel=1)
    (folder / _FILES[library]).write_bytes(content)


def load_estimator(library: str, folder: Path) -> Any:
    """Read the estimator back, without the thread count of the machine that trained it."""
    path = folder / _FILES[library]
    content = path.read_bytes()
    if library == "lightgbm":
        import lightgbm

        booster = lightgbm.Booster(model_str=content.decode())
        booster.params.pop("num_threads", None)
        return booster
    if library == "xgboost":
        import xgboost

        return xgboost.Booster(model_file=bytearray(content))

    import skops.io

    types = skops.io.get_untrusted_types(data=content)
    if foreign := [name for name in types if not _TRUSTED.fullmatch(name)]:
        raise GbflowError(f"{path} holds types that gbflow never saves, so it is not loaded: {', '.join(foreign)}.")
    estimator = skops.io.loads(content, trusted=types)
    return estimator.set_params(n_jobs=None) if "n_jobs" in estimator.get_params() else estimator
