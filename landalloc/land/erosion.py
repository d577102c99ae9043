"""Soil loss by RUSLE, cell by cell."""

import math
from dataclasses import dataclass

import numpy as np

from landalloc.gis import flow
from landalloc.gis.terrain import gradient
from landalloc.land.layers import Layers
from landalloc.land.values import Values
from landalloc.runtime.strips import Array, Store, patiently, rows_of
from landalloc.study.layers import Layer
from landalloc.study.queries import eroding_dem
from landalloc.study.schema import Study
from landalloc.watershed.erosion import ls_factor


@dataclass(frozen=True)
class SoilLoss:
    ls: Values
    bare: Values  # R times K times LS: tonnes per hectare and year before C and P

    def under(self, study: Study, labels: Store, rows: slice) -> Array:
        """Tonnes per hectare and year under the uses in `labels`; NaN where there is none."""
        cover = np.array([*(use.cover_factor for use in study.uses.values()), np.nan], np.float32)
        loss: Array = self.bare[rows] * cover[rows_of(labels, rows)]
        return loss


def soil_loss(study: Study, layers: Layers) -> SoilLoss | None:
    options, dem = study.erosion, eroding_dem(study)
    if not options or not dem:
        return None
    factors = [layers.measured(f) if isinstance(f, str) else f for f in (options.r, options.k)]
    ls = layers.once(dem, f"LS to {options.max_length_m} m", lambda: _ls(layers, dem, options.max_length_m))

    def bare(rows: slice) -> Array:
        return np.asarray(ls[rows] * math.prod(f[rows] if isinstance(f, Values) else f for f in factors))

    return SoilLoss(ls, layers.filled(bare))


def _ls(layers: Layers, dem: str | Layer, max_length_m: float) -> Values:
    heights, grid, cell_m = layers.elevation(dem).store, layers.grid, layers.grid.cell_m
    drained = layers.work.keep(patiently(lambda: flow.drained_cells(np.asarray(heights), grid)))

    def strip(rows: slice) -> Array:
        east, south = gradient(heights, cell_m, rows).astype(float)
        return ls_factor(east, south, rows_of(drained, rows), math.sqrt(math.prod(cell_m)), max_length_m)

    return layers.filled(strip)
