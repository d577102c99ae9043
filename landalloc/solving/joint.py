"""Hectares and places in one programme."""

from dataclasses import replace
from functools import partial

import numpy as np

from landalloc.allocation.compactness import compacted
from landalloc.allocation.engine import Placement, place, staying
from landalloc.allocation.optimal import optimal
from landalloc.allocation.partition import Partition
from landalloc.allocation.problem import Problem
from landalloc.land.land import Land
from landalloc.planning.joint import CellProgramme
from landalloc.planning.methods import solve, solve_with
from landalloc.planning.model import LandGroups, Linear, Model
from landalloc.planning.rounding import cell_counts
from landalloc.planning.solver import Status
from landalloc.runtime.strips import Array, Store, Workspace
from landalloc.solving.answer import MapAnswer
from landalloc.solving.placing import preferences_of
from landalloc.solving.rules import Formulation
from landalloc.study.notes import Notes
from landalloc.study.schema import Study


def solve_jointly(study: Study, land: Land, notes: Notes) -> MapAnswer:
    formulation, work, preferences = Formulation(study, land, notes), land.work, preferences_of(study, land)
    model = formulation.model
    # A conflict among hectares alone is better explained by the small model, which knows the land's groups.
    solve(replace(model, rules=[rule for rule in model.rules if rule.hard and not model.varies(rule)]))

    cells = Partition(work, land.problem, _stacked_layers(land), land.grid.cell_ha)
    start = partial(CellProgramme, cells=cells)
    plan, programme = solve_with(model, study.plan.method, study.plan.orders, start)
    assert isinstance(programme, CellProgramme)
    goal_gap = max(programme.gaps, default=0.0)

    placer, preferred = _Placer(programme, cells, model), staying(work, land.problem, preferences)
    programme.tolerance = 1e-6
    if len(plan.orders) > 1:  # the groups were last merged for another order's plan
        programme.settle(Linear.of([]))
    labels = placer.place(work, preferred)
    plan = replace(plan, variables=placer.variables[: formulation.variables.means.size])
    gaps, problem = (goal_gap, programme.gaps[-1]), _with_counts(land, labels)

    # With no varying layer, every map with these counts has the same goals, and the engine breaks ties best.
    if not land.varying:
        return MapAnswer(study, formulation, plan, land, place(work, problem, preferences), gaps)
    if preferences.reshapes:
        placer.loosen(study.allocation.goal_budget)
        preferred = problem if preferred is land.problem else replace(preferred, counts=problem.counts)
        budget, minimum = preferences.compactness_budget, preferences.min_patch_cells
        labels = compacted(work, problem, preferred, labels, budget, minimum, placer.place)
        problem = _with_counts(land, labels)
        remedy = "For larger patches, raise allocation.goal_budget."
        notes.note(f"The goals hold most cells of a joint map in place. {remedy}")
    best = optimal(work, problem)
    total, upper_bound = problem.total(work, labels), problem.total(work, best.labels)
    placement = Placement(problem, labels, total, upper_bound, best.prices)
    return MapAnswer(study, formulation, plan, land, placement, gaps)


def _stacked_layers(land: Land) -> Store:
    """The varying layers, each in its unit."""
    layers, width = [(values, land.units[name]) for name, values in land.varying.items()], land.grid.shape[1]

    def strip(rows: slice) -> Array:
        planes = np.array([values[rows] / unit for values, unit in layers])
        return planes.reshape(len(layers), rows.stop - rows.start, width)  # there may be none

    return land.work.fill((len(layers), *land.grid.shape), np.float32, strip)


def _with_counts(land: Land, labels: Store) -> Problem:
    return replace(land.problem, counts=np.rint(land.measure(labels)[0] / land.grid.cell_ha).astype(np.int64))


class _Placer:
    """The most preferred map among those that keep every settled goal."""

    def __init__(self, programme: CellProgramme, cells: Partition, model: Model) -> None:
        self.programme, self.cells, self.model = programme, cells, model
        self.variables = np.zeros(0)

    def place(self, work: Workspace, preferred: Problem) -> Store:
        programme, cells = self.programme, self.cells
        cells.prefer(_without_new_bars(work, preferred, cells.problem))
        last = programme.variables[-self.model.size :]
        objective = Linear(last, -np.ones(len(last)))
        solution = programme.minimise(objective)
        for _ in range(12):
            if solution.status is not Status.OPTIMAL:
                raise RuntimeError("The joint programme lost its solution.")
            if not cells.layers.shape[0] or not cells.even_out(programme.shares_ha):
                break
            solution = programme.minimise(objective, refining=False)
        self.variables = programme.values(solution)
        labels = cells.deal(programme.shares_ha, self._rounded)
        cells.merge(programme.shares_ha)
        return labels

    def _rounded(self, groups: Array, shares_ha: Array) -> Array:
        """Each shared group is rounded as a zone of its own, which keeps each use's total within a cell."""
        land = LandGroups(np.arange(len(shares_ha)), self.cells.allowed[groups], self.cells.area_ha[groups])
        model = Model(self.model.uses, [], zones=[str(zone) for zone in land.zone])
        return cell_counts(model, land, shares_ha, self.cells.cell_ha)

    def loosen(self, give: float) -> None:
        """Fix the hectares, and give the goals a little room."""
        self.programme.tolerance = 1e-4
        self.programme.solver.loosen(give)
        areas, room = self.variables[: self.model.size], 1e-3 * self.cells.cell_ha
        self.programme.solver.set_bounds(np.arange(len(areas)), (areas - room).clip(min=0), areas + room)


def _without_new_bars(work: Workspace, preferred: Problem, problem: Problem) -> Problem:
    """A group's cells must allow the same uses, so a cell that compactness would hold pays to move."""
    if preferred.scores is problem.scores:
        return preferred
    penalty = np.float32(preferred.lowest - 4 * preferred.spread)

    def strip(rows: slice) -> Array:
        floor = np.where(np.isnan(np.asarray(problem.scores)[:, rows]), np.float32(np.nan), penalty)
        found: Array = np.fmax(np.asarray(preferred.scores)[:, rows], floor)
        return found

    scores = work.fill(problem.scores.shape, np.float32, strip)
    return replace(preferred, scores=scores, lowest=float(penalty))
