"""One layer on the working grid."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from landalloc.errors import InputError, listing
from landalloc.runtime.strips import Array, Store
from landalloc.study.parts import code_range
from landalloc.study.text import fold, readings

Window = slice | tuple[slice, slice]
"""Rows, or rows and columns."""


@dataclass(frozen=True)
class Values:
    store: Store  # floats; NaN is no data
    names: Sequence[str] = ()  # for a text field: code n is names[n - 1]
    looked_up: Values | None = None  # the codes that a lookup table turned into these values

    def __getitem__(self, window: Window) -> Array:
        return np.asarray(self.store)[window]

    def marked(self, window: Window) -> Array:
        """The layer as a mask: neither 0 nor no data."""
        found: Array = np.abs(self[window]) > 0
        return found

    def spans(self, code: float | str) -> list[tuple[float, float]]:
        """The values that a study's class code, range or name stands for."""
        span = code_range(code)
        if not self.names:
            if span is None:
                raise InputError(f'"{code}" is a name, but the layer holds numbers. Give its code.')
            return [span]
        numbers = [readings(name).get(".", math.nan) for name in self.names]
        return [
            (at, at)
            for at, (name, number) in enumerate(zip(self.names, numbers, strict=True), 1)
            if fold(name) == fold(str(code)) or (span and span[0] <= number <= span[1])
        ]

    def label(self, value: float) -> str:
        if self.names:
            return self.names[int(value) - 1]
        return f"{value:.15g}" if value % 1 == 0 else f"{value:g}"

    def listed(self, codes: Iterable[float]) -> str:
        return listing(map(self.label, sorted(codes)))
