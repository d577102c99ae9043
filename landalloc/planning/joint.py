"""A programme whose land is the cells themselves, so that its goals and constraints hold for the map.

It is solved over groups of cells. The duals price every cell; cells that would rather have another use than
their group's are split off, and it is solved again. What those cells could still save bounds the distance
from the optimum of the full cell-by-cell programme.
"""

import math
from typing import Protocol

import numpy as np

from landalloc.planning.model import Linear, Model
from landalloc.planning.programme import Programme
from landalloc.planning.solver import Solution, Status
from landalloc.runtime.strips import Array

_MOST_ROUNDS = 80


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


class CellProgramme(Programme):
    """Its variables are (features, zones, uses): the sum of each feature over the hectares of each use."""

    def __init__(self, model: Model, cells: Cells) -> None:
        self.cells, self.shape = cells, (cells.means.shape[1], *model.shape)
        self.tolerance = 1e-9
        """A stage ends when it is proven this near its optimum, as a share of the objective's size."""
        self.gaps: list[float] = []
        self.shares_ha = np.zeros((0, 0))
        """(groups, uses), from the last solve."""
        super().__init__(model)

    def _add_variables(self) -> Array:
        solver, count = self.solver, math.prod(self.shape)
        low = np.where(np.arange(count) < self.model.size, 0.0, -math.inf)
        quantities = solver.add_columns([""] * count, low, unit=self.unit_ha)
        # Until the groups are fine enough to meet the rules, each sum may be faked, at a cost.
        self._faked = solver.add_columns([""] * 2 * count, 0.0, 0.0, self.unit_ha)
        signs, pairs = np.array([-1.0, 1, -1]), self._faked.reshape(-1, 2)
        forms = (Linear(np.array([column, *pair]), signs) for column, pair in enumerate(pairs))
        self._sums = np.array([solver.add_row(form, 0, 0) for form in forms]).reshape(self.shape)
        return quantities

    def minimise(self, objective: Linear, refining: bool = True) -> Solution:
        solver, cells, size = self.solver, self.cells, self.solver.size
        self._rows, self._columns = np.zeros(0, int), np.zeros((0, self.shape[2]), int)
        self._attach()
        solution = solver.minimise(objective, feasible=False)  # finer groups may be all that it lacks
        if solution.status is Status.INFEASIBLE:
            solver.set_bounds(self._faked, 0.0, math.inf)
            faking = Linear(self._faked, np.full(len(self._faked), 1 / self.unit_ha))
            faked = self._refined(faking, solver.minimise(faking), 1e-10, good_enough=1e-11)
            solver.set_bounds(self._faked, 0.0, 0.0)
            solution = solver.minimise(objective, feasible=faked.objective < 1e-7 or None)
        if refining and len(objective.columns):
            solution = self._refined(objective, solution, self.tolerance)
        if solution.status is Status.OPTIMAL:
            self.shares_ha = np.where(cells.allowed, solution.x[self._columns], 0).clip(min=0)
        solver.rewind(size)
        return solution

    def settle(self, objective: Linear) -> Solution:
        solution = super().settle(objective)
        if solution.status is Status.OPTIMAL:
            self.cells.merge(self.shares_ha)
        return solution

    def values(self, solution: Solution) -> Array:
        found: Array = solution.x[self.variables]
        found[: self.model.size] = super().values(solution)[: self.model.size]
        return found

    def _refined(
        self, objective: Linear, solution: Solution, tolerance: float, good_enough: float = -math.inf
    ) -> Solution:
        gap = 0.0
        for _ in range(_MOST_ROUNDS):
            if solution.status is not Status.OPTIMAL or solution.objective <= good_enough:
                return solution
            size = max(objective.size_at(solution.x), self.solver.cost_unit)
            costs = -solution.duals[self._sums].transpose(1, 0, 2)
            # One huge cell can be nearly all of the objective, and must not hide what the others could save.
            ordinary = min(size, 100 * self.solver.cost_unit * self.shape[1])
            saving, shrunk = self.cells.refine(costs, tolerance * ordinary)
            gap = saving / size
            if not len(shrunk):
                break
            self._attach(shrunk)
            solution = self.solver.minimise(objective, feasible=True)
        if good_enough == -math.inf:
            self.gaps.append(gap)
        return solution

    def _attach(self, shrunk: Array | None = None) -> None:
        """Give each new group a row and a column per allowed use, and correct those of groups that shrank."""
        solver, cells, means, areas = self.solver, self.cells, self.cells.means, self.cells.area_ha
        for old in () if shrunk is None else shrunk:
            solver.set_limits(self._rows[old], high=areas[old])
            for to in np.flatnonzero(cells.allowed[old]):
                rows = self._sums[1:, cells.zone[old], to]
                solver.set_entries(rows, self._columns[old, to], means[old, 1:, to])
        known = len(self._rows)
        self._rows = np.append(self._rows, solver.add_empty_rows(areas[known:], self.unit_ha))
        group, use = np.nonzero(cells.allowed[known:])
        columns = np.zeros_like(cells.allowed[known:], int)
        rows = np.column_stack([self._sums[:, cells.zone[known + group], use].T, self._rows[known + group]])
        values = np.column_stack([means[known + group, :, use], np.ones(len(use))])
        columns[group, use] = solver.add_entered_columns(rows, values, self.unit_ha)
        self._columns = np.concatenate([self._columns, columns])
