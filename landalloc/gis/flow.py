"""Flow routing, through pyflwdir. It needs the whole DEM in memory."""

import math
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from landalloc.errors import InputError
from landalloc.gis.grid import Grid
from landalloc.runtime.kernels import kernel
from landalloc.runtime.strips import Array

BYTES_PER_CELL = 64
_D8 = {(0, 1): 1, (1, 1): 2, (1, 0): 4, (1, -1): 8, (0, -1): 16, (-1, -1): 32, (-1, 0): 64, (-1, 1): 128}


class Watershed(NamedTuple):
    inside: Array
    rival_cells: int  # drained by the largest stream nearby that does not pass through it
    rival_m: float


@cache
def _fill_depressions() -> Any:
    """pyflwdir's own function, compiled to let other threads run, so that Ctrl-C is heard."""
    import pyflwdir

    source = pyflwdir.dem.fill_depressions.py_func
    twin = FunctionType(source.__code__, source.__globals__, argdefs=source.__defaults__)
    twin.__qualname__ += "_nogil"  # numba's cache goes by name, and would hand back pyflwdir's own build
    return kernel(twin)


def routed(elevation: Array, grid: Grid) -> Any:
    """D8 directions, with depressions filled so that all water leaves at the edge of the data.

    pyflwdir sends water to the lowest neighbour, which favours diagonals, so its directions are kept only
    across flats; elsewhere water takes the steepest way.
    """
    import pyflwdir

    level, directions = _fill_depressions()(
        np.nan_to_num(elevation.astype(np.float32), nan=-9999), nodata=-9999
    )
    level[np.isnan(elevation)] = np.nan
    around = np.pad(level, 1, constant_values=np.nan)
    steepest, (rows, cols) = np.zeros_like(level), level.shape
    for (down, across), code in _D8.items():
        neighbour = around[1 + down : 1 + down + rows, 1 + across : 1 + across + cols]
        fall = (level - neighbour) / math.hypot(across * grid.cell_m[0], down * grid.cell_m[1])
        directions[fall > steepest] = code
        np.fmax(steepest, fall, out=steepest)
    return pyflwdir.from_array(directions, "d8", check_ftype=False, transform=grid.transform)


def drained_cells(elevation: Array, grid: Grid) -> Array:
    """The cells that drain through each cell, itself included."""
    drained: Array = routed(elevation, grid).upstream_area().astype(np.float32)
    return drained


def watershed(elevation: Array, grid: Grid, outlet: tuple[float, float], snap_m: float) -> Watershed:
    """The land that drains through the largest stream within `snap_m` of the outlet."""
    cell = grid.cell_at(*outlet)
    if cell is None or np.isnan(elevation[cell]):
        raise InputError("The outlet lies outside the DEM's data. Check that it is [x, y], in the DEM's CRS.")
    flow, (width, height) = routed(elevation, grid), grid.cell_m
    down, across = np.ogrid[: grid.shape[0], : grid.shape[1]]
    metres, drained = np.hypot((down - cell[0]) * height, (across - cell[1]) * width), flow.upstream_area()
    mouth = np.array([np.where(metres <= snap_m, drained, -1).argmax()])
    drained.flat[flow.path(idxs=mouth)[0][0]] = 0
    rival = np.where(metres <= snap_m + 1000, drained, -1).argmax()
    return Watershed(flow.basins(idxs=mouth) > 0, int(drained.flat[rival]), float(metres.flat[rival]))
