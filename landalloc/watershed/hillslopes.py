"""The land above the streams, as trees of cells that each drain to the one below.

A cell's *place* is its position in a walk of those trees, from the foot of each. So the cells that drain
through a cell follow it without a break, and the cell below it comes earlier.
"""

from typing import NamedTuple

import numpy as np

from landalloc.runtime.kernels import kernel
from landalloc.runtime.strips import Array
from landalloc.vocabulary import NONE

_SLOPES = 0.005, 1.0  # to which connectivity holds a slope (Cavalli and others, 2013)


class Drainage(NamedTuple):
    """D8 flow, with the cells of a raster in one line."""

    below: Array  # the cell that each drains to; at an outlet, itself
    order: Array  # the cells with data, each after the one that it drains to
    drained: Array  # the cells that drain through each, itself included; not above 0 where there is no data


class Hillslopes(NamedTuple):
    """By place."""

    cells: Array  # on the raster
    below: Array  # a place; NONE at the foot of a tree
    drained: Array
    resistance: Array  # 1 over the slope; 0 on a mapped stream, and infinite where water leaves the land
    lift: Array  # turns the sum of C over the cells that drain through it into the upslope component

    @property
    def tree(self) -> Array:
        """The number of each one's. No change on one tree has any effect on another."""
        return np.cumsum(self.below == NONE, dtype=np.int32) - 1


def hillslopes(
    drainage: Drainage, gradient: Array, cell_m: float, stream_cells: float, mapped: Array
) -> Hillslopes:
    """`gradient`, and the mask of `mapped` streams, are in one line too."""
    below, order, drained = drainage
    is_above = (drained > 0) & (drained <= stream_cells)
    above = np.flatnonzero(is_above)
    feet = above[(below[above] == above) | ~is_above[below[above]]]
    place = np.full(len(below), NONE, np.int32)
    place[feet] = np.cumsum(drained[feet]) - drained[feet]
    _number(order, below, drained, is_above, place, np.empty_like(place))
    cells = np.empty_like(above)
    cells[place[above]] = above

    leaves = below[cells] == cells
    lower, sizes = np.where(leaves, np.int32(NONE), place[below[cells]]), drained[cells]
    slope = gradient[cells].astype(float).clip(*_SLOPES)
    resistance = np.where(mapped[cells], 0.0, np.where(leaves, np.inf, 1 / slope))
    _gather(lower, slope)
    return Hillslopes(cells, lower, sizes, resistance, slope * cell_m / (sizes * np.sqrt(sizes)))


@kernel
def _number(order: Array, below: Array, drained: Array, is_above: Array, place: Array, free: Array) -> None:
    for cell in order:
        if is_above[cell]:
            if place[cell] == NONE:
                place[cell] = free[below[cell]]
                free[below[cell]] += drained[cell]
            free[cell] = place[cell] + 1


@kernel
def _gather(below: Array, values: Array) -> None:
    for place in range(len(below) - 1, -1, -1):
        if below[place] != NONE:
            values[below[place]] += values[place]
