"""A study's rules as a programme with a variable for each cell and use, in SciPy."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class CellByCell:
    """After the cells' shares come `extra` variables of 0 or more."""

    def __init__(self, allowed, extra=0):
        self.use, self.cell = np.nonzero(allowed)
        self.size, self.rows = len(self.use) + extra, []
        self.held, self.slack, self.seconds = [], 1e-9, 20
        entries = np.ones(len(self.use)), (self.cell, np.arange(len(self.use)))
        self.one_use_each = LinearConstraint(sparse.csr_array(entries, (allowed.shape[1], self.size)), ub=1)

    def row(self, worth):
        return np.r_[worth[self.use, self.cell], np.zeros(self.size - len(self.use))]

    def extra(self, number):
        return np.eye(1, self.size, len(self.use) + number)[0]

    def scale(self, worth):
        """An ordinary cell's worth, whatever the outliers."""
        sizes = np.abs(worth[self.use, self.cell])
        return np.median(sizes[sizes > 0]) if sizes.any() else 1.0

    def keep(self, rule, slack=0.0, give=0.0):
        """The rule may be missed by `slack`, plus the variables in `give`."""
        scale, row = self.scale(rule.worth), self.row(rule.worth)
        for sign, limit in ((1, rule.high), (-1, rule.low)):
            if np.isfinite(limit):
                self.rows.append(((sign * row - give) / scale, (sign * limit + slack) / scale))

    def least(self, costs, whole=False, hold=False):
        """None if there is no solution."""
        scale = np.median(np.abs(costs[costs != 0])) if costs.any() else 1.0
        held = [(row, limit + self.slack * (1 + abs(limit))) for row, limit in self.held]
        matrix, limits = map(np.array, zip(*self.rows, *held, strict=True))
        # A cell that is worth a million others is counted in millionths, or the tolerance on it would show.
        sizes = np.maximum(np.abs(matrix[:, : len(self.use)]).max(axis=0) / 1e3, 1) ** 0.5
        sizes = np.r_[np.ones(len(sizes)) if whole else sizes, np.ones(self.size - len(self.use))]
        one_use_each = LinearConstraint(self.one_use_each.A / sizes, ub=1)
        found = milp(
            costs / scale / sizes,
            constraints=[one_use_each, LinearConstraint(matrix / sizes, ub=limits)],
            integrality=(np.arange(self.size) < len(self.use)) * whole,
            bounds=Bounds(0, np.inf),
            options={"time_limit": self.seconds},
        )
        if found.x is None and self.held and self.slack < 1e-5:  # an optimum is a rounding error out of reach
            self.slack *= 10
            return self.least(costs, whole, hold)
        if found.x is None:
            return None
        if hold:
            self.held.append((costs / scale, found.fun))
        return found.fun * scale


def stretch_needed(allowed, rules):
    """The least share of its limit by which every rule must give way, beyond any tolerance."""
    programme = CellByCell(allowed, 1)
    for rule in rules:
        size = max(abs(limit) for limit in (rule.low, rule.high) if np.isfinite(limit))
        size = size or programme.scale(rule.worth)
        programme.keep(rule, rule.tolerance or 0, size * programme.extra(0))
    return programme.least(programme.extra(0))
