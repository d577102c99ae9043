"""A programme in which every lot goes wholly one way.

Its relaxation splits only a few lots, and prices every choice. The choices with the least reduced costs
make a small integer programme, and a solution that takes any other is worse by at least that one's.
"""

import math

import numpy as np
from scipy import sparse

from landalloc.planning.lots import LotProgramme, Lots
from landalloc.planning.model import Linear, Model
from landalloc.planning.solver import Effort, Solution, Status
from landalloc.runtime.strips import Array

NEAR = 1e-4
"""A stage ends this near its bound, as a share of the objective's size, and may give as much to later ones."""

Search = tuple[int, int]
"""How many choices the integer programme gets, and how many nodes."""


class WholeProgramme(LotProgramme):
    """With no `searches` it stays relaxed. No stage need do better than the variables of `guide` do."""

    def __init__(
        self, model: Model, lots: Lots, searches: tuple[Search, ...], guide: Array | None = None
    ) -> None:
        super().__init__(model, lots)
        self.searches, self.guide, self.tolerance = searches, guide, NEAR / 20
        self.whole_gaps: list[float] = []
        """For each stage, how far the value at which it is held can be from its best."""
        self._now, self._slack = lots.total(lots.choice), 0.0

    def _held_at(self, objective: Linear, solution: Solution) -> float:
        return objective.at(solution.x) + self._slack

    def _valued(self, objective: Linear, variables: Array | None) -> Solution | None:
        """Nothing, if these break a rule or an earlier stage."""
        if variables is None:
            return None
        size, nothing = self.solver.size, sparse.csr_array((0, len(variables)))
        self.enter(np.zeros((0, 1), bool), nothing, variables)
        solution = self.solver.minimise(objective, feasible=False)
        self.solver.rewind(size)
        return solution if solution.status is Status.OPTIMAL else None

    def minimise(self, objective: Linear, refining: bool = True) -> Solution:
        known, guided = self._valued(objective, self._now), self._valued(objective, self.guide)
        enough = guided.objective if guided else -math.inf
        no_miss = self._is_of_shortfalls(objective) and (objective.values >= 0).all()
        self._slack = 0.0
        if known and known.objective <= max(
            enough + 1e-11 * objective.size_at(known.x), 0 if no_miss else -math.inf
        ):
            self._slack = max(enough - known.objective, 0.0)
            return known
        relaxed = super().minimise(objective)
        if relaxed.status is not Status.OPTIMAL:
            return known or relaxed
        if not self.searches:
            self._now, self._slack = relaxed.x[self.variables], max(enough - relaxed.objective, 0.0)
            return relaxed
        return self._searched(objective, relaxed, known, enough)

    def _is_of_shortfalls(self, objective: Linear) -> bool:
        return bool((objective.columns >= len(self.variables)).all())

    def _searched(
        self, objective: Linear, relaxed: Solution, best: Solution | None, enough: float
    ) -> Solution:
        lots, relaxed_bound = self.lots, relaxed.objective - self.saving
        least_size = (1e-2 if self._is_of_shortfalls(objective) else 1e-6) * self.solver.cost_unit
        size, bound = max(objective.size_at(relaxed.x), least_size), relaxed_bound
        costs = lots.costs(self.prices)
        costs -= costs.min(axis=1, keepdims=True)
        base, split = self.rounded(objective)

        def consider(choice: Array) -> Solution | None:
            found = self._valued(objective, variables := lots.total(choice))
            if found and (best is None or found.objective < best.objective):
                lots.choice, self._now = choice, variables
                return found
            return best

        best = consider(base)
        for options, nodes in self.searches:
            if best and best.objective <= max(bound + NEAR * size, enough):
                break
            lead = best.objective - relaxed_bound if best else math.inf
            core = self._core(np.where(costs <= lead, costs, np.inf), base, split, options, best is not None)
            choice, core_bound = self._search(objective, core, base, NEAR * size / 2, nodes, best is not None)
            bound = max(bound, min(core_bound, relaxed_bound + costs[~core].min(initial=math.inf)))
            best = best if choice is None else consider(choice)
        if best is None:
            return relaxed._replace(status=Status.INFEASIBLE)
        lots.regroup(lots.choice)
        self.shares = np.zeros((0, 0))

        # Later stages could not match a lucky sum of whole lots, so they need only come near the bound.
        held = max(best.objective, enough)
        if held > max(enough, relaxed.objective + 1e-9 * size):
            held = max(held, relaxed_bound + NEAR * size)
        self._slack = held - best.objective
        self.whole_gaps.append(max(held - bound, 0.0) / size)
        return best

    def _core(self, costs: Array, base: Array, split: Array, most: int, with_known: bool) -> Array:
        """(lots, choices): the cheapest, and where many tie, a few of each kind of move."""
        lots, at = self.lots, np.arange(len(base))
        core = np.zeros(costs.shape, bool)
        core[split], core[at, base] = lots.offered[split], True
        if with_known and (lots.choice != base).sum() <= most:
            core[at, lots.choice] = True
        lot, to = np.nonzero(np.isfinite(costs) & ~core)
        shuffled = np.random.default_rng(0).permutation(len(lot))
        lot, to = lot[shuffled], to[shuffled]
        cost, choices = costs[lot, to], costs.shape[1]
        move = (lots.kind[lot] * choices + base[lot]) * choices + to
        order = np.lexsort((cost, move))
        rank = np.empty(len(order), int)
        rank[order] = np.arange(len(order)) - np.searchsorted(move[order], move[order])
        # Whole lots need more choice than the relaxation does, so half go by their rank within their kind.
        cost = np.where(cost < 1e-12 * self.solver.cost_unit, 0, cost)
        for taken in (np.lexsort((rank, cost))[: most // 2], np.lexsort((cost, rank))[: most // 2]):
            core[lot[taken], to[taken]] = True
        if len(lot) <= most:
            core[lot, to] = True
        return core

    def _search(
        self, objective: Linear, core: Array, base: Array, gap: float, nodes: int, has_known: bool
    ) -> tuple[Array | None, float]:
        lots, size, is_free = self.lots, self.solver.size, core.sum(axis=1) > 1
        free = np.flatnonzero(is_free)
        if not len(free):
            return None, -math.inf
        columns = self.enter(
            core[free], lots.merged(free, np.arange(len(free)))[1], lots.total(base, ~is_free)
        )
        lot, to = np.nonzero(core[free])
        within = has_known and core[np.arange(len(base)), lots.choice].all()
        start = to == lots.choice[free[lot]] if within else None
        x, bound = self.solver.minimise_whole(objective, columns, gap, Effort(nodes), start)
        self.solver.rewind(size)
        if x is None:
            return None, bound
        choice, taken = base.copy(), x[columns] > 0.5
        choice[free[lot[taken]]] = to[taken]
        return choice, bound
