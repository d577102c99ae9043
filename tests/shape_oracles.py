"""Exact answers about shape, from integer programmes in HiGHS. The benchmarks use them too."""

import time

import numpy as np
from scipy import ndimage, sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def sides(land):
    """A row for each pair of neighbours, with 1 at one cell and -1 at the other."""
    number = np.where(land, np.cumsum(land).reshape(land.shape) - 1, -1)
    first = np.concatenate([number[:, :-1].ravel(), number[:-1].ravel()])
    second = np.concatenate([number[:, 1:].ravel(), number[1:].ravel()])
    both, cells = (first >= 0) & (second >= 0), sparse.eye_array(land.sum(), format="csr")
    return cells[first[both]] - cells[second[both]]


def fewest_pairs(scores, cells, floor, zones=None, seconds=60):
    """SciPy's result for the fewest unlike pairs of any map with these counts and a total of `floor`."""
    land = ~np.isnan(scores).all(axis=0)
    worth = np.vstack([scores[:, land], np.zeros(land.sum())])
    zone = np.zeros(land.sum(), int) if zones is None else zones[land]
    cells = np.atleast_2d(cells)
    cells = np.column_stack([cells, np.bincount(zone, minlength=len(cells)) - cells.sum(axis=1)])
    worth, cells = worth[cells.any(axis=0)], cells[:, cells.any(axis=0)]
    each_use, steps = sparse.eye_array(len(worth)), sides(land)
    differences = sparse.kron(each_use, steps)
    unlike = sparse.eye_array(differences.shape[0])  # a side at which a use is on the first cell only

    def on_cells(rows, low, high):
        return LinearConstraint(
            sparse.hstack([rows, sparse.csr_array((rows.shape[0], unlike.shape[0]))]), low, high
        )

    in_zone = sparse.csr_array(np.arange(len(cells))[:, None] == zone, dtype=float)
    rules = [
        on_cells(sparse.hstack([sparse.eye_array(len(zone))] * len(worth)), 1, 1),
        on_cells(sparse.kron(each_use, in_zone), cells.T.ravel(), cells.T.ravel()),
        on_cells(sparse.csr_array(np.nan_to_num(worth).reshape(1, -1)), floor, np.inf),
        LinearConstraint(sparse.hstack([differences, -unlike]), -np.inf, 0),
    ]
    is_cell = np.arange(worth.size + unlike.shape[0]) < worth.size
    most = np.append(~np.isnan(worth), np.ones(unlike.shape[0]))
    options = {"time_limit": seconds, "mip_rel_gap": 0}
    return milp(
        1.0 * ~is_cell, constraints=rules, integrality=is_cell, bounds=Bounds(0, most), options=options
    )


def best_block(scores, count, seconds=60):
    """The connected cells with the highest sum, however thin, or None if time ran out; and a bound on it.

    A block that has a cell of some smaller set must also have one of its rim. That rule is added for each
    patch of an answer, and for the rings around it, until an answer is one patch.
    """
    rules, end = [LinearConstraint(np.ones(scores.size), count, count)], time.monotonic() + seconds
    bound, cells = np.inf, sparse.eye_array(scores.size, format="csr")
    while (left := end - time.monotonic()) > 0:
        options = {"time_limit": left, "mip_rel_gap": 1e-6}
        found = milp(-scores.ravel(), constraints=rules, integrality=1, bounds=Bounds(0, 1), options=options)
        if not found.success:
            break
        bound, (patch, patches) = -found.fun, ndimage.label(found.x.reshape(scores.shape) > 0.5)
        if patches == 1:
            return patch == 1, bound
        for inside in (patch == each + 1 for each in range(patches)):
            members = np.flatnonzero(inside)
            while inside.sum() < count:
                wider = ndimage.binary_dilation(inside)
                rim = sparse.csr_array(np.tile((wider & ~inside).ravel(), (len(members), 1)), dtype=float)
                rules.append(LinearConstraint(rim - cells[members], 0, np.inf))
                inside = wider
    return None, bound


def best_square(scores, side):
    """The highest mean of any square."""
    sums = np.pad(scores.cumsum(axis=0, dtype=float).cumsum(axis=1), ((1, 0), (1, 0)))
    tall = sums[side:] - sums[:-side]
    return (tall[:, side:] - tall[:, :-side]).max() / side**2
