"""A map to be written or drawn, and the codes that maps of uses share. The uses themselves are 1, 2, ..."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from landalloc.gis.styles import Class, Style
from landalloc.runtime.strips import Array

NO_DATA, OPEN, LOCKED = 0, 254, 255
"""A cell's status. They are also the codes of `land_use.tif` where no use was placed."""

LOCKED_CLASS, UNALLOCATED = Class(LOCKED, "Locked land", "#4d4d4d"), Class(OPEN, "Unallocated", "#c9c9c9")
UNCHANGED = Class(253, "Unchanged", "#f7f7f7")
SUITABILITY_CLASSES = (
    Class(1, "S1: highly suitable", "#1a7837"),
    Class(2, "S2: moderately suitable", "#a6dba0"),
    Class(3, "S3: marginally suitable", "#fee08b"),
    Class(4, "N: not suitable", "#b2554a"),
)


@dataclass(frozen=True)
class Map:
    """A raster that can be written or drawn. Whole numbers have 0 for no data, and others NaN."""

    file: str  # within the output folder
    title: str
    strip: Callable[[slice], Array]
    style: Style
    dtype: str = "float32"

    def as_written(self) -> Self:
        """The same entry for a legend, without its hold on the stores that it was made from."""
        return replace(self, strip=lambda rows: np.zeros(0))

    @property
    def nodata(self) -> float:
        return np.nan if self.dtype == "float32" else 0
