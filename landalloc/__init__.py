"""Watershed land-use planning: how many hectares each use gets, and where."""

from __future__ import annotations

import importlib
import logging
from typing import TYPE_CHECKING

from landalloc.errors import InfeasibleError, InputError, LandallocError
from landalloc.version import __version__ as __version__

if TYPE_CHECKING:
    from landalloc.allocation.arrays import Allocation, allocate
    from landalloc.pipeline import run
    from landalloc.result import Result
    from landalloc.study.schema import Study

__all__ = [
    "Allocation",
    "InfeasibleError",
    "InputError",
    "LandallocError",
    "Result",
    "Study",
    "allocate",
    "run",
]

# Imported on first use, so that `landalloc --help` does not wait for numba and GDAL.
_HOMES = {"Study": "study.schema", "run": "pipeline", "Result": "result"}
_HOMES |= {"allocate": "allocation.arrays", "Allocation": "allocation.arrays"}

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'landalloc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"landalloc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
