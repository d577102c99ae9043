"""The one module that touches PuLP and HiGHS.

PuLP states a programme, hands it to HiGHS and writes it to files. Later stages edit HiGHS's copy, so each
starts from the last basis. Everything is minimised, since PuLP reverses the signs of a maximum's duals.
Callers work in their own units; columns, rows and costs are scaled here by powers of two.
"""

import math
import re
import tempfile
from enum import Enum, auto
from pathlib import Path
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
import pulp

from landalloc.planning.model import Linear
from landalloc.runtime.strips import Array

_TOLERANCE = 1e-9
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
    "small_matrix_value": 1e-12,
}
_FAINT = 2.0**-14  # beside the largest, a term this small has too few digits left above the tolerances
# Primal simplex comes first, as each stage starts from a feasible basis; then dual; then interior point.
_WAYS = (("choose", "simplex", 4), ("off", "simplex", 1), ("on", "ipm", 1))
_COLD = ("on", "simplex", 1)


class Status(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()


class Solution(NamedTuple):
    status: Status
    objective: float
    x: Array
    duals: Array  # the change in the objective per unit rise of each row's limit
    reduced_costs: Array


class Found(NamedTuple):
    """By a search for whole numbers."""

    x: Array | None
    bound: float  # no point has a lower objective


class Effort(NamedTuple):
    """Of such a search. A limit on nodes, and not on time, gives one answer on every computer."""

    nodes: int
    presolve: bool = True
    relative_gap: float = 0.0
    tolerance: float = _TOLERANCE
    cost_unit: float | None = None
    enough: float = -math.inf  # it ends at a point with so low an objective

    @property
    def options(self) -> dict[str, object]:
        limits = {"mip_max_nodes": self.nodes, "mip_rel_gap": self.relative_gap}
        return limits | {
            "presolve": "on" if self.presolve else "off",
            "mip_feasibility_tolerance": self.tolerance,
        }


class Ranges(NamedTuple):
    """Over which the last optimal basis holds: (2, n) arrays of lowest and highest."""

    costs: Array
    limits: Array  # only meaningful for rows that bind


class _Row(NamedTuple):
    form: Linear
    low: float
    high: float
    name: str


def versions() -> dict[str, str]:
    return {"pulp": pulp.__version__, "highs": highspy.Highs().version()}


def _power_of_two(value: float) -> float:
    return math.ldexp(1.0, math.frexp(value)[1] - 1) if value else 1.0


def _row_size(scaled: Linear, low: float, high: float) -> float:
    """Its largest term, unless the limit is as faint as other terms, which the tolerance would then hide."""
    smallest = np.abs(scaled.values[scaled.values != 0]).min(initial=scaled.largest)
    limit = max((abs(side) for side in (low, high) if math.isfinite(side)), default=math.inf)
    size = max(limit, smallest)
    return max(size, scaled.largest * 2.0**-30) if size < scaled.largest * _FAINT else scaled.largest


class Solver:
    def __init__(self) -> None:
        self._low, self._high, self._unit = np.zeros(0), np.zeros(0), np.zeros(0)
        self._names: list[str] = []
        self._rows: list[_Row] = []
        self._row_unit: list[float] = []
        self._held: list[int] = []
        self.cost_unit, self._tolerance = 1.0, _TOLERANCE
        self._highs: Any = None
        self._is_cold = False

    @property
    def size(self) -> tuple[int, int]:
        return len(self._unit), len(self._rows)

    def add_columns(
        self,
        names: list[str],
        low: float | Array = 0.0,
        high: float | Array = math.inf,
        unit: float | Array = 1.0,
    ) -> Array:
        """`unit` is the variable's typical size."""
        first, count = len(self._unit), len(names)
        units = np.ldexp(1.0, np.frexp(np.full(count, unit, float))[1] - 1)
        self._low = np.append(self._low, np.full(count, low))
        self._high = np.append(self._high, np.full(count, high))
        self._unit = np.append(self._unit, units)
        self._names += names
        if self._highs is not None:
            self._highs.addVars(count, low / units, high / units)
        return np.arange(first, first + count)

    def add_row(self, form: Linear, low: float = -math.inf, high: float = math.inf, name: str = "") -> int:
        scaled = form.times(self._unit[form.columns])
        unit = _power_of_two(_row_size(scaled, low, high))
        self._rows.append(_Row(form, low, high, name))
        self._row_unit.append(unit)
        if self._highs is not None:
            self._highs.addRow(low / unit, high / unit, len(form.columns), form.columns, scaled.values / unit)
        return len(self._rows) - 1

    def row(self, row: int) -> tuple[Linear, float, float]:
        return self._rows[row][:3]

    def set_limits(self, row: int, low: float = -math.inf, high: float = math.inf) -> None:
        self._rows[row] = self._rows[row]._replace(low=low, high=high)
        self._model().changeRowBounds(row, low / self._row_unit[row], high / self._row_unit[row])

    def hold(self, objective: Linear, at_most: float) -> None:
        """Keep an objective at its optimum through later stages."""
        self.may_ease(self.add_row(objective, high=at_most))

    def release(self) -> None:
        """Give up the last optimum that was held."""
        if self._held:
            self.set_limits(self._held.pop())

    def may_ease(self, row: int) -> None:
        """Say that a row's limit is an optimum that was computed, and not a number that the user gave."""
        self._held.append(row)

    def split(self, objective: Linear) -> tuple[Linear, Linear]:
        """The terms that one solve settles, and those too faint beside them, which need their own."""
        sizes = np.abs(objective.values * self._unit[objective.columns])
        faint = (sizes > 0) & (sizes < _FAINT * sizes.max(initial=0.0))
        columns, values = objective
        return Linear(columns[~faint], values[~faint]), Linear(columns[faint], values[faint])

    def _eased(self) -> Status:
        """A known solution can be a rounding error out of reach, so give way a little if that helps."""
        rows = {row: self._rows[row] for row in self._held}
        for give in (1e-13, 1e-11, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 0):
            for row, (_, low, high, _) in rows.items():
                room = give * max(min(abs(low), abs(high)), self._row_unit[row])
                self.set_limits(row, low - room, high + room)
            self._highs.setOptionValue("primal_feasibility_tolerance", max(give / 10, self._tolerance))
            if give and (status := self._run()) is not Status.INFEASIBLE:
                self._tolerance = max(give / 10, self._tolerance)
                return status
        return Status.INFEASIBLE

    def set_bounds(self, columns: Array, low: float | Array, high: float | Array) -> None:
        self._low[columns], self._high[columns], units = low, high, self._unit[columns]
        self._model().changeColsBounds(len(columns), columns, low / units, high / units)

    # The next four edit HiGHS's copy alone, for programmes over groups. What they add is never exported.

    def add_empty_rows(self, high: Array, unit: float, low: float = -math.inf) -> Array:
        model, first, unit = self._model(), len(self._rows), _power_of_two(unit)
        nothing = np.zeros(0, np.int32)
        model.addRows(
            len(high), np.full(len(high), low / unit), high / unit, 0, nothing, nothing, np.zeros(0)
        )
        self._rows += [_Row(Linear.of([]), -math.inf, math.inf, "")] * len(high)
        self._row_unit += [unit] * len(high)
        return np.arange(first, len(self._rows))

    def add_entered_columns(self, rows: Array, values: Array, unit: float) -> Array:
        """Variables of 0 or more, each with one line of `values` in the matching `rows`."""
        starts = np.arange(len(rows)) * rows.shape[1]
        return self.add_sparse_columns(starts, rows.ravel(), values.ravel(), unit)

    def add_sparse_columns(self, starts: Array, rows: Array, values: Array, unit: float = 1.0) -> Array:
        """Likewise, where each one's entries begin at its place in `starts`."""
        columns, model = self.add_columns([""] * len(starts), unit=unit), self._model()
        model.deleteCols(len(columns), columns)
        zero, scaled = np.zeros(len(starts)), values * _power_of_two(unit) / np.take(self._row_unit, rows)
        model.addCols(len(starts), zero, zero, zero + math.inf, len(rows), starts, rows, scaled)
        return columns

    def set_entries(self, rows: Array, column: int, values: Array) -> None:
        for row, value in zip(rows.tolist(), (values * self._unit[column]).tolist(), strict=True):
            self._highs.changeCoeff(row, column, value / self._row_unit[row])

    def rewind(self, size: tuple[int, int]) -> None:
        """Remove the columns and rows added since `size` was read."""
        (columns, rows), model = size, self._model()
        model.deleteRows(len(self._rows) - rows, np.arange(rows, len(self._rows)))
        model.deleteCols(len(self._unit) - columns, np.arange(columns, len(self._unit)))
        self._low, self._high, self._unit = self._low[:columns], self._high[:columns], self._unit[:columns]
        del self._names[columns:], self._rows[rows:], self._row_unit[rows:]
        self._held = [row for row in self._held if row < rows]

    def start_afresh(self) -> None:
        """Where most columns are new, the last basis only hinders: the next solve presolves, and is dual."""
        self._model().clearSolver()
        self._is_cold = True

    def minimise(self, objective: Linear, feasible: bool | None = None) -> Solution:
        """`feasible` says whether a solution is known to exist. By default it is once an optimum is held."""
        model = self._set_costs(objective)
        status = self._run()
        if status is Status.INFEASIBLE and (self._held if feasible is None else feasible):
            status = self._eased()
        found = model.getSolution()
        if status is not Status.OPTIMAL:
            return Solution(status, math.nan, *(np.zeros(0),) * 3)
        x = np.array(found.col_value) * self._unit
        duals = np.array(found.row_dual) * self.cost_unit / np.array(self._row_unit)
        reduced_costs = np.array(found.col_dual) * self.cost_unit / self._unit
        return Solution(status, objective.at(x), x, duals, reduced_costs)

    def minimise_whole(
        self, objective: Linear, whole: Array, gap: float, effort: Effort, start: Array | None = None
    ) -> Found:
        """A point at which the `whole` columns are whole numbers, within `gap` of the best if it can be.

        `start` is their values at a point that is known.
        """
        model = self._set_costs(objective, effort.cost_unit)
        model.changeColsIntegrality(len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger))
        ends = {"mip_abs_gap": gap / self.cost_unit, "objective_target": effort.enough / self.cost_unit}
        for option, value in (effort.options | ends | {"solver": "choose"}).items():
            model.setOptionValue(option, value)
        if start is not None:
            model.setSolution(len(whole), whole.astype(np.int32), start.astype(float))
        model.run()
        found, info = model.getSolution(), model.getInfo()
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            return Found(np.array(found.col_value) * self._unit, info.mip_dual_bound * self.cost_unit)
        return Found(None, -math.inf)

    def _set_costs(self, objective: Linear, cost_unit: float | None = None) -> Any:
        model, costs = self._model(), np.zeros(len(self._unit))
        costs[objective.columns] = objective.values * self._unit[objective.columns]
        self.cost_unit = cost_unit or _power_of_two(np.abs(costs).max(initial=0.0))
        model.changeColsCost(len(costs), np.arange(len(costs)), costs / self.cost_unit)
        return model

    def _run(self) -> Status:
        statuses = highspy.HighsModelStatus
        known = {statuses.kInfeasible: Status.INFEASIBLE, statuses.kUnbounded: Status.UNBOUNDED}
        known |= dict.fromkeys([statuses.kOptimal, statuses.kModelEmpty], Status.OPTIMAL)
        seen: list[Status] = []
        missed = False
        ways, self._is_cold = (_COLD, *_WAYS[1:]) if self._is_cold else _WAYS, False
        for way in ways:  # anything but an optimum is tried afresh, until two ways agree
            for option, value in zip(("presolve", "solver", "simplex_strategy"), way, strict=True):
                self._highs.setOptionValue(option, value)
            self._highs.run()
            if (status := self._highs.getModelStatus()) in known:
                if known[status] is Status.OPTIMAL or known[status] in seen:
                    return known[status]
                seen.append(known[status])
            missed |= self._highs.getInfo().max_primal_infeasibility > _TOLERANCE
            self._highs.clearSolver()
        if seen:
            return seen[-1]
        if missed:
            return Status.INFEASIBLE  # by so little that it could not be proven
        raise RuntimeError(f"HiGHS stopped without an answer: {self._highs.modelStatusToString(status)}")

    def ranges(self) -> Ranges:
        _, found = self._highs.getRanging()
        columns, rows = self.size
        costs = np.array([found.col_cost_dn.value_[:columns], found.col_cost_up.value_[:columns]])
        limits = np.array([found.row_bound_dn.value_[:rows], found.row_bound_up.value_[:rows]])
        if not found.valid:
            return Ranges(np.full((2, columns), np.nan), np.full((2, rows), np.nan))
        return Ranges(costs * self.cost_unit / self._unit, limits * np.array(self._row_unit))

    def text(self, objective: Linear, form: Literal["lp", "mps"]) -> str:
        """The programme in the user's units, as a file for another solver."""
        columns = _file_names(self._names)
        rows = _file_names([row.name for row in self._rows])
        problem = self._stated(objective, columns, rows, scaled=False)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"model.{form}")
            (problem.writeLP if form == "lp" else problem.writeMPS)(str(path))
            return path.read_text()

    def _model(self) -> Any:
        if self._highs is None:
            columns, rows = self.size
            # PuLP 3 orders columns by name and drops those that appear nowhere; the costs are set later.
            everything = Linear(np.arange(columns), np.ones(columns))
            names = [f"x{column:09}" for column in range(columns)], [f"r{row}" for row in range(rows)]
            problem = self._stated(everything, *names, scaled=True)
            interface = pulp.HiGHS(msg=False, mip=False, **_OPTIONS)  # set before the rows are added
            if hasattr(interface, "createAndConfigureSolver"):  # PuLP 3; version 4 does this while building
                interface.createAndConfigureSolver(problem)
            interface.buildSolverModel(problem)
            self._highs = problem.solverModel
        return self._highs

    def _stated(self, objective: Linear, columns: list[str], rows: list[str], scaled: bool) -> Any:
        problem = pulp.LpProblem("landalloc", pulp.LpMinimize)
        units = self._unit if scaled else np.ones(len(columns))
        bounds = zip((self._low / units).tolist(), (self._high / units).tolist(), strict=True)
        variables = [
            problem.add_variable(name, *(bound if math.isfinite(bound) else None for bound in pair))
            for name, pair in zip(columns, bounds, strict=True)
        ]
        build = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)  # PuLP 4, else 3

        def expression(form: Linear, unit: float) -> Any:
            values = (form.values * units[form.columns] / unit).tolist()
            terms = list(zip([variables[column] for column in form.columns.tolist()], values, strict=True))
            return build(terms or [(variables[0], 0.0)])

        problem.setObjective(expression(objective, 1.0))
        for (form, low, high, _), name, unit in zip(self._rows, rows, self._row_unit, strict=True):
            unit = unit if scaled else 1.0
            left, low, high = expression(form, unit), float(low / unit), float(high / unit)
            problem.addConstraint(
                left == low if low == high else left >= low if low > -math.inf else left <= high, name
            )
        return problem


def _file_names(names: list[str]) -> list[str]:
    """Names that every LP reader takes: plain letters, a known first letter, no two alike."""
    cleaned = [re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60] for name in names]
    seen: dict[str, None] = {}
    for number, name in enumerate(cleaned):
        usable = name[:1].isalpha() and name not in seen and not re.match(r"(?i)e\d|inf|nan|n\d+_", name)
        seen[name if usable else f"n{number}_{name}"] = None
    return list(seen)
