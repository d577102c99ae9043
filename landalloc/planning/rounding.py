"""Hectares to whole cells."""

import numpy as np

from landalloc.planning.model import LandGroups, Linear, Model
from landalloc.planning.programme import tie_to_land
from landalloc.planning.solver import Solver
from landalloc.runtime.strips import Array


def cell_counts(model: Model, land: LandGroups, areas_ha: Array, cell_ha: float) -> Array:
    """Round each area up or down so that the counts still fit the land.

    Each zone's total and each use's total stay within a cell too. These limits form a flow network with
    whole capacities, so the linear programme's answer is whole.
    """
    exact = (areas_ha / cell_ha).reshape(model.shape)
    exact = np.where(np.abs(exact - exact.round()) < 1e-4, exact.round(), exact)
    solver = Solver()
    counts = solver.add_columns(["count"] * exact.size, np.floor(exact).ravel(), np.ceil(exact).ravel())
    tie_to_land(solver, model, land._replace(area_ha=np.rint(land.area_ha / cell_ha)), 1.0)
    grid = counts.reshape(exact.shape)
    for columns in (*grid, *grid.T):
        total, form = exact.ravel()[columns].sum().round(3), Linear.sum_of(columns)
        solver.add_row(form, low=np.floor(total))
        solver.add_row(form, high=np.ceil(total))
    everything = Linear.sum_of(counts)
    solver.add_row(everything, *(np.rint(exact.sum()),) * 2)
    nearest = solver.minimise(Linear(counts, 1 - 2 * (exact % 1).ravel()))
    whole: Array = np.rint(nearest.x[counts]).astype(np.int64).reshape(model.shape)
    return whole
