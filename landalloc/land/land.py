"""The surveyed land. A study with no map can import this without waiting for numba and GDAL."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from landalloc.land.coverage import Coverage
from landalloc.land.values import Values
from landalloc.planning.model import LandGroups
from landalloc.runtime.strips import Array, Store, Workspace, rows_of
from landalloc.vocabulary import NONE

if TYPE_CHECKING:
    from landalloc.allocation.problem import Problem
    from landalloc.gis.grid import Grid
    from landalloc.land.capability import CrossMap
    from landalloc.land.erosion import SoilLoss
    from landalloc.land.layers import Layers
    from landalloc.land.scoring import Scorer

# Quantities that are not layers of the study. The spaces keep them apart from any that are.
BARE_SOIL_LOSS, SUITABILITY = "R, K or LS of [erosion]", "total suitability"
_STEPS = 2.0**25  # values are summed as whole numbers of these, so that no sum depends on the strips


@dataclass(frozen=True, kw_only=True)
class Land:
    layers: Layers
    coverage: Coverage
    scorers: dict[str, Scorer]  # by use
    problem: Problem  # the scores, zones and today's uses; it asks for no cells yet
    groups: LandGroups
    varying: dict[str, Values]  # the layers that `per_ha` values vary by
    sums_suitability: bool
    erosion: SoilLoss | None
    cross: CrossMap | None
    capable: Store | None  # int16: the use that each open cell is fit for

    @property
    def grid(self) -> Grid:
        return self.layers.grid

    @property
    def work(self) -> Workspace:
        return self.layers.work

    @property
    def units(self) -> dict[str, float]:
        """What each quantity after the hectares is counted in. No cell of a layer exceeds its unit."""
        largest = {name: max(map(abs, self.coverage.ranges[name])) for name in self.varying}
        units = {name: 2.0 ** math.frexp(value)[1] for name, value in largest.items()}
        if self.sums_suitability:
            units[SUITABILITY] = 1 / self.grid.cell_ha
        return units

    @cached_property
    def allowed(self) -> Array:
        """The quantities of all the land that each use may take."""
        if self.units:
            return self.measure(None)
        areas = np.zeros((1, *self.problem.counts.shape))
        np.add.at(areas[0], self.groups.zone, self.groups.allowed * self.groups.area_ha[:, None])
        return areas

    @cached_property
    def today(self) -> Array | None:
        return None if self.problem.current is None else self.measure(self.problem.current)

    @cached_property
    def capability(self) -> Array | None:
        return None if self.capable is None else self.measure(self.capable)

    def measure(self, labels: Store | None) -> Array:
        """A map's quantities, as (quantities, zones, uses): the hectares, then each sum in `units`."""
        scaled = [(values, _STEPS / self.units[name]) for name, values in self.varying.items()]
        step = partial(_sums, self.problem, scaled, self.sums_suitability, labels)
        total = self.work.total(step, (8, *self.grid.shape))
        quantities: Array = (total / _STEPS * self.grid.cell_ha).reshape(-1, *self.problem.counts.shape)
        return quantities


def _sums(
    problem: Problem, scaled: list[tuple[Values, float]], scored: bool, labels: Store | None, rows: slice
) -> Array:
    scores, slots = np.asarray(problem.scores)[:, rows].reshape(problem.uses, -1), problem.counts.size
    choices: list[tuple[Array, Array | int]] = []  # cells, and the use that each counts for
    if labels is None:
        choices += [(np.flatnonzero(~np.isnan(scores[use])), use) for use in range(problem.uses)]
    else:
        found = rows_of(labels, rows).reshape(-1)
        cells = np.flatnonzero(found != NONE)
        choices.append((cells, found[cells]))
    sums = np.zeros((1 + len(scaled) + scored, slots), np.int64)
    for cells, use in choices:
        zone = 0 if problem.zones is None else rows_of(problem.zones, rows).reshape(-1)[cells]
        slot = np.broadcast_to(zone * problem.uses + use, cells.shape)
        sums[0] += np.bincount(slot, minlength=slots) * int(_STEPS)
        parts = [values[rows].reshape(-1)[cells] * scale for values, scale in scaled]
        if scored:
            parts.append(np.nan_to_num(scores[use, cells]) * _STEPS)  # today's use may be barred
        for at, part in enumerate(parts, 1):
            sums[at] += np.bincount(slot, np.rint(part), slots).astype(np.int64)
    return sums
