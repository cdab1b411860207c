"""Gives freed memory back to the system."""

import ctypes
import gc
import sys

import pyarrow as pa


def release_memory() -> None:
    """Arrow and glibc each keep what they have freed, and cannot use the other's, so unreleased peaks would add up."""
    gc.collect(generation=0)
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
