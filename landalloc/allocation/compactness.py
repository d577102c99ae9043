"""Trade a stated share of suitability for larger patches.

Each round adds to every score a multiple of that use's share of the neighbourhood, and allocates again
with the same counts, so every round's map is valid. Early rounds look far and move whole borders. Late
rounds hold one colour of a chessboard still, which makes the count of unlike neighbours exactly linear in
the other colour's choices. The multiple is steered towards the budget, and the best map within it is kept.

For a study of change it is the map of changes that is smoothed, in which "stays" is a label of its own.
"""

import math
from collections.abc import Callable
from dataclasses import InitVar, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from landalloc.allocation.bonus import with_bonus
from landalloc.allocation.optimal import optimal
from landalloc.allocation.problem import Problem
from landalloc.allocation.shape import change_cover, cover_of, edges, patches, without_small
from landalloc.runtime.kernels import kernel
from landalloc.runtime.strips import Array, Store, Workspace, rows_of, with_halo

_WIDE_ROUNDS, _FINE_ROUNDS = 24, 9
_WIDEST = 16  # cells; also bounds the halo that a strip needs
_STRONGEST = 50.0  # pull, in spreads of the scores
_OVERDRAFT = 1.15  # wide rounds may overspend: fine ones win suitability back more easily than they spend it


Solve = Callable[[Workspace, Problem], Store]


def _optimal_labels(work: Workspace, problem: Problem) -> Store:
    return optimal(work, problem).labels


class _Candidate(NamedTuple):
    short: int  # cells in patches below the minimum
    edges: int
    spent: float  # as a share of the budget
    labels: Store
    cover: Store
    smoothed: Store  # the cover, or that of the changes
    anchors: Store | None  # the patches that are large enough


def compacted(
    work: Workspace,
    problem: Problem,
    preferred: Problem,
    labels: Store,
    budget: float,
    minimum: Array,
    of_changes: bool = False,
    solve: Solve = _optimal_labels,
) -> Store:
    """The map with the least land in patches below `minimum`, and then the fewest edges, within `budget`.

    `preferred` is `problem` with any bonus for staying; neither total may fall by more than the budget. With
    no budget, the search stops as soon as the minimum sizes are met, at whatever cost that took.
    """
    guarded = [problem] if preferred is problem else [problem, preferred]
    totals = [(each, each.total(work, labels)) for each in guarded] if budget else []
    search = _Search(work, preferred, totals, budget, minimum, of_changes and budget > 0, solve, labels)
    now, shaped, strongest = search.best, problem.land.sum(), _STRONGEST
    if search.of_changes:  # most land stays, and its width says nothing of the pieces'
        shaped = min(shaped, 4 * work.total(partial(_changed, now.smoothed, problem.uses), problem.shape))
        # A share of all the land's suitability would buy shape for so few cells at any price.
        strongest = min(max(1000 * budget, 2), strongest)
    pull = preferred.spread * (3 * math.sqrt(budget) if budget else 0.02)
    for round_ in range(_WIDE_ROUNDS):
        if search.finished:
            return search.best.labels
        patch_width = shaped / max(now.edges, 1) if budget else 4
        radius = int(np.clip(round(0.45 * patch_width * (1 - round_ / _WIDE_ROUNDS)), 1, _WIDEST))
        tried = search.move(now, pull / radius, radius)
        now = tried if tried.spent <= _OVERDRAFT else now
        if budget:  # the cost grows about as the square of the pull
            change = (1 / max(tried.spent, 1e-3)) ** 0.5 if now is tried else min(0.7, tried.spent**-0.5)
            pull = min(pull * min(change, 1.5), strongest * preferred.spread)

    # Patches keep their shape when the pull is raised again, so close in on the budget from one side only.
    stride = 1.5
    for _ in range(_FINE_ROUNDS):
        if search.finished:
            break
        trial = pull / stride if now.spent > 1 else pull * stride
        tried = search.move(now, trial, 0)
        if (tried.spent > 1) == (now.spent > 1):
            now, pull = tried, trial
        else:
            stride **= 0.5
    return search.best.labels


def _changed(cover: Store, uses: int, rows: slice) -> int:
    return int(np.count_nonzero((rows_of(cover, rows) >= 0) & (rows_of(cover, rows) <= uses)))


@dataclass
class _Search:
    """Makes moves, and remembers the best map seen that is within the budget."""

    work: Workspace
    problem: Problem
    totals: list[tuple[Problem, float]]  # those that the budget guards, as they were at the start
    budget: float
    minimum: Array
    of_changes: bool
    solve: Solve
    start: InitVar[Store]
    push: float = 1.0  # away from small patches, as a multiple of the pull; grows while any are left

    def __post_init__(self, start: Store) -> None:
        self.best = self._measure(start)

    @property
    def finished(self) -> bool:
        return not self.best.edges or not (self.budget or self.best.short)

    def move(self, start: _Candidate, pull: float, radius: int) -> _Candidate:
        """One wide round, or with radius 0 a fine round on each colour."""
        problem, now = self.problem, start
        today = problem.current if self.of_changes else None
        for colour in range(1 if radius else 2):
            self.push = min(self.push * 1.3, 200) if now.short else self.push
            push = 0.0 if now.anchors is None else self.push
            share = partial(_share, now.smoothed, today, now.anchors, self.minimum > 1, radius, colour, push)
            nudged = with_bonus(self.work, problem, share, pull * (1 + push))
            if not radius and now.cover is not now.labels:  # unallocated cells that are held are not land
                nudged = Problem.over(self.work, nudged.scores, problem.counts, problem.names, problem.zones)
            now = self._measure(self.solve(self.work, nudged))
            if now.spent <= 1 and now[:2] < self.best[:2]:
                self.best = now
        return now

    def _measure(self, labels: Store) -> _Candidate:
        cover, spent = cover_of(self.work, self.problem, labels), 0.0
        if self.totals:
            allowance = self.budget * abs(self.totals[0][1]) or 1e-12 * self.problem.spread
            lost = max(total - account.total(self.work, labels) for account, total in self.totals)
            spent = lost / allowance
        short, anchors = _anchors(self.work, cover, self.minimum)
        smoothed = change_cover(self.work, self.problem, labels) if self.of_changes else cover
        return _Candidate(short, sum(edges(self.work, smoothed)), spent, labels, cover, smoothed, anchors)


def _anchors(work: Workspace, cover: Store, minimum: Array) -> tuple[int, Store | None]:
    """The cells in patches that are too small, and the patches that may grow in their stead."""
    if minimum.max() <= 1:
        return 0, None
    found = patches(work, cover, minimum)
    return int(found.short.sum()), without_small(work, cover, found, np.minimum(minimum, found.largest))


def around(cover: Store, today: Store | None, uses: int, radius: int, colour: int, rows: slice) -> Array:
    """Each use's share of the neighbourhood, and last that of unallocated land.

    With `today` it is a cover of changes, and a cell's own use has the share of the land that stays. Radius 0
    is the four neighbours, with NaN where the cells of one `colour` are held to another use.
    """
    share = np.empty((uses + 1 + (today is not None), rows.stop - rows.start, cover.shape[1]), np.float32)
    near = with_halo(cover, rows, max(2 * radius, 1), -1)
    if radius:
        _blur(near, radius, share)
    else:
        _neighbours(near, (rows.start + colour) % 2, uses, share)
    if today is not None:
        for use in range(uses):
            np.copyto(share[use], share[-1], where=rows_of(today, rows) == use)
    return share[: uses + 1]


def _share(
    cover: Store, today: Store | None, anchors: Store | None, limited: Array, radius: int, colour: int,
    away: float, rows: slice,
) -> Array:  # fmt: skip
    """The bonus from -1 to 1 for each use on these rows, or NaN where the cell is held to another use."""
    uses = len(limited)
    share = around(cover, today, uses, radius, colour, rows)
    if anchors is not None:
        _keep_to_anchors(with_halo(anchors, rows, 1, -1), limited, away, share)
    share[:uses] -= share[uses]
    return share[:uses]


@kernel
def _blur(cover: Array, radius: int, share: Array) -> None:
    """Two box sums each way, in whole numbers so that the result cannot depend on where a strip starts."""
    side, (rows, cols) = 2 * radius + 1, cover.shape
    once = np.empty((rows + 1, cols), np.int32)
    twice, along = np.empty(cols, np.int32), np.empty(cols, np.int32)
    for use in range(len(share)):
        once[0], twice[:] = 0, 0
        for row in range(rows):
            above, here, line = once[row], once[row + 1], cover[row]
            for col in range(cols):
                here[col] = above[col] + (line[col] == use)
            if row >= side:
                line = cover[row - side]
                for col in range(cols):
                    here[col] -= line[col] == use
            leaving = once[max(row + 1 - side, 0)]
            for col in range(cols):
                twice[col] += here[col] - leaving[col]
            if row < 4 * radius:
                continue
            first = second = 0
            for col in range(cols):
                first += twice[col] - (twice[col - side] if col >= side else 0)
                along[col] = first
                second += first - (along[col - side] if col >= side else 0)
                if col >= 4 * radius:
                    share[use, row - 4 * radius, col - 4 * radius] = second * (1.0 / side**4)


@kernel
def _neighbours(cover: Array, colour: int, unallocated: int, share: Array) -> None:
    """Each use's share of the four neighbours; the corners count just enough to settle a draw."""
    for use in range(len(share)):
        for row in range(share.shape[1]):
            up, mid, down, out = cover[row], cover[row + 1], cover[row + 2], share[use, row]
            for col in range(len(out)):
                sides = (
                    (up[col + 1] == use) + (down[col + 1] == use) + (mid[col] == use) + (mid[col + 2] == use)
                )
                corners = (
                    (up[col] == use) + (up[col + 2] == use) + (down[col] == use) + (down[col + 2] == use)
                )
                out[col] = sides * 0.245 + corners * 0.005
                if (row + col) % 2 == colour and use != unallocated and mid[col + 1] != use:
                    out[col] = np.nan


@kernel
def _keep_to_anchors(anchors: Array, limited: Array, away: float, share: Array) -> None:
    """Take `away` off every choice that would leave a cell outside its use's large patches."""
    for use in range(len(share)):
        for row in range(share.shape[1]):
            up, mid, down, out = anchors[row], anchors[row + 1], anchors[row + 2], share[use, row]
            for col in range(len(out)):
                joined = (
                    (up[col + 1] == use) | (down[col + 1] == use) | (mid[col] == use) | (mid[col + 2] == use)
                )
                apart = use < len(limited) and limited[use] and not joined
                out[col] = (out[col] - away * apart) / (1 + away)
