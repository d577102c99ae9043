"""Which uses have shared tied land in specks."""

import numpy as np

from landalloc.allocation.problem import Problem
from landalloc.allocation.surroundings import Tiles
from landalloc.runtime.strips import Array
from landalloc.vocabulary import NONE

_LEAST_SPECKS, _LEAST_SHARE = 4, 0.002  # of the smaller use's land
STUBBORN = 0.75
"""If more than this share of the specks outlasts a new ranking, the ties did not make them."""


def specks(problem: Problem, labels: Array) -> Array:
    """(uses, uses): places one tile wide of the first use, beside a place of the second that ties with them.

    Ties are ranked tile by tile, so that is the size of the specks, and one cell stands for each tile.
    """
    found = np.zeros((problem.uses, problem.uses), np.int64)
    if min(problem.shape) == 1:  # a list of cells, and not a map
        return found
    side = 1 << Tiles.over(problem).shift
    sample = np.s_[side // 2 :: side, side // 2 :: side]
    uses, scores = labels[sample], np.asarray(problem.scores)[:, *sample]
    others = [np.asarray(store)[sample] for store in (problem.current, problem.zones) if store is not None]
    for down, across in ((1, 0), (0, 1)):
        thin = (uses != np.roll(uses, (down, across), (0, 1))) & (
            uses != np.roll(uses, (-down, -across), (0, 1))
        )
        row, col = np.argwhere((thin & (uses != NONE))[1:-1, 1:-1]).T + 1
        for beside in ((row + down, col + across), (row - down, col - across)):
            own, rival = uses[row, col], uses[beside]
            tied = rival != NONE
            for use in (own, rival):
                tied &= scores[use, row, col] == scores[use, *beside]
            for values in others:
                tied &= values[row, col] == values[beside]
            np.add.at(found, (own[tied], rival[tied]), 1)
    return found


def rivals(problem: Problem, found: Array) -> list[Array]:
    """Sets of uses, each linked by many of the specks that were `found`."""
    tiles = problem.counts.sum(axis=0) / 4 ** Tiles.over(problem).shift
    linked = found + found.T >= np.maximum(_LEAST_SHARE * np.minimum.outer(tiles, tiles), _LEAST_SPECKS)
    first = np.arange(problem.uses)  # of the set that each use is in
    for one, other in np.argwhere(linked):
        first[first == first[other]] = first[one]
    sets = [np.flatnonzero(first == use) for use in np.unique(first)]
    return [uses for uses in sets if len(uses) > 1]
