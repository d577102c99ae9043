"""A programme whose land is the cells themselves, so that its goals and constraints hold for the map."""

import math
from typing import Protocol

import numpy as np

from landalloc.planning.grouped import GroupedProgramme
from landalloc.planning.model import Linear, Model
from landalloc.planning.solver import Solution, Status
from landalloc.runtime.strips import Array


class Cells(Protocol):
    """Groups of cells. A cell's features are the model's quantities per hectare, and perhaps more."""

    zone: Array
    allowed: Array

    @property
    def area_ha(self) -> Array: ...

    @property
    def means(self) -> Array: ...

    def refine(self, costs: Array, worth_it: float) -> tuple[float, Array]: ...

    def merge(self, shares_ha: Array) -> None: ...


class CellProgramme(GroupedProgramme):
    """Its variables are (features, zones, uses): the sum of each feature over the hectares of each use."""

    def __init__(self, model: Model, cells: Cells) -> None:
        self.cells, self.shape = cells, (cells.means.shape[1], *model.shape)
        self.shares_ha = np.zeros((0, 0))
        """(groups, uses), from the last solve."""
        super().__init__(model, math.prod(self.shape))

    def settle(self, objective: Linear) -> Solution:
        solution = super().settle(objective)
        if solution.status is Status.OPTIMAL:
            self.cells.merge(self.shares_ha)
        return solution

    def _record(self, solution: Solution) -> None:
        self.shares_ha = np.where(self.cells.allowed, solution.x[self._columns], 0).clip(min=0)

    def _refine(self, costs: Array, worth_it: float) -> tuple[float, Array]:
        return self.cells.refine(costs.reshape(self.shape).transpose(1, 0, 2), worth_it)

    def _attach(self, shrunk: Array | None = None) -> None:
        """Give each new group a row and a column per allowed use, and correct those of groups that shrank."""
        solver, cells, means, areas = self.solver, self.cells, self.cells.means, self.cells.area_ha
        sums = self._sums.reshape(self.shape)
        if shrunk is None:
            self._rows, self._columns = np.zeros(0, int), np.zeros((0, self.shape[2]), int)
        for old in () if shrunk is None else shrunk:
            solver.set_limits(self._rows[old], high=areas[old])
            for to in np.flatnonzero(cells.allowed[old]):
                rows = sums[1:, cells.zone[old], to]
                solver.set_entries(rows, self._columns[old, to], means[old, 1:, to])
        known = len(self._rows)
        self._rows = np.append(self._rows, solver.add_empty_rows(areas[known:], self.unit_ha))
        group, use = np.nonzero(cells.allowed[known:])
        columns = np.zeros_like(cells.allowed[known:], int)
        rows = np.column_stack([sums[:, cells.zone[known + group], use].T, self._rows[known + group]])
        values = np.column_stack([means[known + group, :, use], np.ones(len(use))])
        columns[group, use] = solver.add_entered_columns(rows, values, self.unit_ha)
        self._columns = np.concatenate([self._columns, columns])
