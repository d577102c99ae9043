"""Which uses have shared tied land cell by cell."""

import numpy as np

from landalloc.allocation.problem import Problem
from landalloc.runtime.strips import Array, Workspace
from landalloc.vocabulary import NONE

_LEAST_SPECKS, _LEAST_SHARE = 4, 0.005  # of the smaller use's cells


def rivals(problem: Problem, labels: Array) -> list[Array]:
    """Sets of uses, each linked by many specks of one within another."""
    if min(problem.shape) == 1:  # a list of cells, and not a map
        return []
    work, cells = Workspace(1), problem.counts.sum(axis=0)
    specks = work.total(lambda rows: _specks(problem, labels, rows), (8, *problem.shape))
    linked = specks + specks.T >= np.maximum(_LEAST_SHARE * np.minimum.outer(cells, cells), _LEAST_SPECKS)
    first = np.arange(problem.uses)  # of the set that each use is in
    for one, other in np.argwhere(linked):
        first[first == first[other]] = first[one]
    sets = [np.flatnonzero(first == use) for use in np.unique(first)]
    return [uses for uses in sets if len(uses) > 1]


def _specks(problem: Problem, labels: Array, rows: slice) -> Array:
    """(uses, uses): cells of the first between two of the second, where the three tie for both uses."""
    (height, width), scores, flat = labels.shape, problem.flat(rows)[0], labels.reshape(-1)
    found = np.zeros((problem.uses, problem.uses), np.int64)
    start, stop = max(rows.start, 1) * width, min(rows.stop, height - 1) * width
    for step in (1, width):
        before, after = flat[start - step : stop - step], flat[start + step : stop + step]
        cells = start + np.flatnonzero((before == after) & (before != flat[start:stop]))
        cells = cells[(flat[cells] != NONE) & (flat[cells + step] != NONE)]
        inner, outer = flat[cells], flat[cells + step]
        tied = np.ones(len(cells), bool)
        for side in (cells - step, cells + step):
            for use in (inner, outer):
                tied &= scores[use, side] == scores[use, cells]
            for store in (problem.current, problem.zones):
                if store is not None:
                    tied &= np.asarray(store).flat[side] == np.asarray(store).flat[cells]
        np.add.at(found, (inner[tied], outer[tied]), 1)
    return found
