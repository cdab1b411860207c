"""Importing this does the work that a run does only once in a process, so that forked children need not."""

from mlflow.utils.requirements_utils import warn_dependency_requirement_mismatches

from gbcomponents.tracking import serving
from gbcomponents.tracking.shipped_code import imported_libraries
from gbcore.precompile import compile_kernels

compile_kernels(wide=False)
imported_libraries(serving.__name__)
warn_dependency_requirement_mismatches(["numpy"])
