"""The thorough search: from the quick one's map, through shares of uses, to a better map and a bound."""

import numpy as np

from landalloc.allocation.compactness import EDGE_PER_PULL, Compactor
from landalloc.allocation.problem import Problem
from landalloc.allocation.relaxation import Relaxation
from landalloc.allocation.shape import cover_of

_SWEEPS, _MOST_BOUTS = 100, 12
_STALLED = 0.002  # the bound is good enough once a bout raises it by less than this share of itself
_FIRMNESS, _SWEEPS_PER_STEP = np.linspace(0, 0.3, 30), 10
_MARGIN = 0.003  # of the budget, so that rounding leaves most maps within it
_FINE_ROUNDS, _CLOSING_ROUNDS = 3, 4


def _proven(relaxation: Relaxation) -> int:
    """Sweep until the bound on the edges stops rising, and give it."""
    bounds = [0]
    while len(bounds) <= 3 or (len(bounds) <= _MOST_BOUTS and bounds[-1] > (1 + _STALLED) * bounds[-2]):
        for _ in range(_SWEEPS):
            relaxation.sweep()
        bounds.append(relaxation.bound())
    return max(bounds)


def least_edges(search: Compactor, guarded: list[Problem]) -> int:
    """No valid map of these problems that reaches the search's floors has fewer edges."""
    return _proven(_relaxed(search, guarded)) if search.best.edges else 0


def _relaxed(search: Compactor, guarded: list[Problem]) -> Relaxation:
    return Relaxation(search.work, guarded, search.floors, search.best.cover, search.pull * EDGE_PER_PULL)


def thorough(search: Compactor) -> int:
    """Improves the best map of a quick search. No valid map in the budget has fewer edges than it returns."""
    if not search.best.edges:
        return 0
    work, problem, relaxation = search.work, search.problem, _relaxed(search, search.guarded)
    bound, now = _proven(relaxation), search.best
    for firmness in _FIRMNESS:
        for _ in range(_SWEEPS_PER_STEP):
            relaxation.sweep(firmness, _MARGIN)
        now = search.consider(cover_of(work, problem, relaxation.rounded()), now)
    search.pull = relaxation.edge_cost / EDGE_PER_PULL
    search.polish(now, _FINE_ROUNDS, _CLOSING_ROUNDS)
    return bound
