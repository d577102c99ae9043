"""The two-factor cross map, and the land-capability map from a table of rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np

from landalloc.gis.maps import OPEN
from landalloc.land.layers import Layers
from landalloc.land.values import Values
from landalloc.runtime.strips import Array, Store, rows_of
from landalloc.study.schema import Study
from landalloc.vocabulary import NONE


@dataclass(frozen=True)
class CrossMap:
    """Cells by their class in two layers. A value on a break belongs to the class above it."""

    layers: tuple[str, ...]
    values: tuple[Values, ...]
    breaks: tuple[Sequence[float], ...]
    status: Store

    def classes(self, axis: int, rows: slice) -> Array:
        values = self.values[axis][rows]
        found = np.searchsorted(np.array(self.breaks[axis], values.dtype), values, side="right")
        return np.where(np.isnan(values) | (rows_of(self.status, rows) != OPEN), NONE, found)

    def codes(self, rows: slice) -> Array:
        first, second = self.classes(0, rows), self.classes(1, rows)
        return np.where((first == NONE) | (second == NONE), 0, first * (len(self.breaks[1]) + 1) + second + 1)

    def class_names(self, axis: int) -> list[str]:
        breaks = [f"{value:g}" for value in self.breaks[axis]]
        between = [f"{low} to {high}" for low, high in pairwise(breaks)]
        return [f"below {breaks[0]}", *between, f"{breaks[-1]} and over"]

    def labels(self) -> list[str]:
        pairs = product(self.class_names(0), self.class_names(1))
        return [f"{self.layers[0]} {first}, {self.layers[1]} {second}" for first, second in pairs]


def cross_map(study: Study, layers: Layers, status: Store) -> CrossMap | None:
    if not (cross := study.capability.cross):
        return None
    return CrossMap(tuple(cross), tuple(map(layers.measured, cross)), tuple(cross.values()), status)


def capability_map(study: Study, layers: Layers, status: Store) -> Store | None:
    """On open land, the use of the first rule that the cell meets."""
    uses = list(study.uses)
    rules = [
        (uses.index(rule.use), [(layers.measured(name), span) for name, span in rule.where.items()])
        for rule in study.capability.rules
    ]
    return layers.work.fill(status.shape, np.int16, partial(_capable, rules, status)) if rules else None


def _capable(
    rules: list[tuple[int, list[tuple[Values, tuple[float, float]]]]], status: Store, rows: slice
) -> Array:
    is_open = rows_of(status, rows) == OPEN
    found = np.full(is_open.shape, NONE, np.int16)
    for use, conditions in reversed(rules):
        meets = is_open.copy()
        for values, (low, high) in conditions:
            meets &= (values[rows] >= low) & (values[rows] < high)
        found[meets] = use
    return found
