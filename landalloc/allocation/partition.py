"""The land cut into groups of cells, which are cut again wherever their cells disagree about their best use.

The joint method solves its linear programme over these groups (Bienstock and Zuckerberg, 2010). A cell has
one value per *feature*: 1, each varying layer, its suitability, and its preference (suitability with any
bonus). The last two depend on the use. All are summed as whole numbers, so that no sum depends on the strips.
They lie between -1 and 1, but for a layer's outliers: those have groups of their own, with coarser steps.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from landalloc.allocation.optimal import optimal
from landalloc.allocation.problem import CHUNK, Problem
from landalloc.runtime.kernels import kernel
from landalloc.runtime.strips import Array, Store, Workspace, rows_of
from landalloc.vocabulary import NONE

MAX_CELLS = 3 * 10**10  # beyond this, the sums overflow
_ONE = 2.0**28
_PIECES = 16
_BAND = 6  # powers of two between the steps of one class of outliers and the next

Chooser = Callable[[slice, Array], Array]
"""Given rows and their cells' groups in one line, the piece of its group that each cell falls in."""


class Partition:
    def __init__(
        self, work: Workspace, problem: Problem, layers: Store, cell_ha: float, scored: bool = False
    ) -> None:
        """It starts with one group per zone and set of allowed uses.

        `layers` is (layers, rows, cols). `scored` says that some rule sums suitability too.
        """
        self._ruled = [layers, problem.scores] if scored else [layers]
        self.work, self.problem, self.layers, self.cell_ha = work, problem, layers, cell_ha
        self.preferred = problem
        self._strips = work.strips((problem.uses + layers.shape[0], *problem.shape))
        self._ids = work.fill(problem.shape, np.int32, partial(_zones_of_land, problem))
        self._spare = work.empty(problem.shape, np.int32)
        self._group: Array = np.arange(len(problem.land), dtype=np.int32)  # of each id
        self.zone, self.allowed = self._group.copy(), np.zeros((len(problem.land), problem.uses), bool)
        self._origin = self._group.copy()
        self._largest = np.ones(
            (len(self.zone), layers.shape[0])
        )  # no value of a layer in a group exceeds it
        for layer in range(layers.shape[0]):
            if work.total(partial(_outliers, layers, layer), problem.shape):
                _, band = self._cut(partial(_band, layers, layer), _PIECES)
                self._largest[:, layer] = 2.0 ** (_BAND * band)
        for first in range(0, problem.uses, 4):
            _, piece = self._cut(partial(_allowed_bits, problem, first), _PIECES)
            bits = self.allowed[:, first : first + 4]
            bits[:] = piece[:, None] >> np.arange(bits.shape[1]) & 1
        self._origin = np.arange(len(self.zone), dtype=np.int32)  # the first group that each descends from

    @property
    def area_ha(self) -> Array:
        area: Array = self._sums[:, 0] * (self.cell_ha / _ONE)
        return area

    @property
    def means(self) -> Array:
        """(groups, features, uses)."""
        mean: Array = self._spread(self._sums, slice(None)) / self._sums[:, :1, None].clip(min=1)
        return mean

    def _spread(self, sums: Array, group: Array | slice) -> Array:
        shared, uses = 1 + self.layers.shape[0], self.problem.uses
        for_every_use = np.column_stack([sums[:, 0], sums[:, 1:shared] * self._largest[group]])
        for_every_use = for_every_use[:, :, None].repeat(uses, axis=2)
        return np.concatenate([for_every_use, sums[:, shared:].reshape(-1, 2, uses)], axis=1)

    def prefer(self, preferred: Problem) -> None:
        self.preferred = preferred
        self._cut(lambda rows, groups: np.zeros(len(groups), np.int32), 1)

    def refine(self, costs: Array, worth_it: float) -> tuple[float, Array]:
        """Split off the cells that would rather have another use than their group's, at these costs.

        `costs` is (zones, features, uses), per hectare; no use costs 0. Returns the most that any finer
        partition could save, and the groups that lost cells. New groups come last. Nothing is split if
        the saving is not above `worth_it`.
        """

        def totals(sums: Array, group: Array) -> Array:
            cost = (self._spread(sums, group) * costs[self.zone[group]]).sum(axis=1)
            cost[~self.allowed[group]] = np.inf
            return np.column_stack([cost * (self.cell_ha / _ONE), np.zeros(len(cost))])

        groups, pieces = len(self.zone), self.problem.uses + 1
        usual = totals(self._sums, np.arange(groups)).argmin(axis=1).astype(np.int32)
        chooser = partial(_cheapest, self.problem, self.preferred, self.layers, costs, usual)
        sums = self._pass(chooser, pieces, usual)
        present = np.flatnonzero(sums[:, 0])
        parent, use = np.divmod(present, pieces)
        cost, at = totals(sums[present], parent), np.arange(len(present))
        savings = (cost[at, usual[parent]] - cost[at, use]).clip(min=0)
        # Splits that save next to nothing only make the programme larger.
        split = savings > (savings.mean() / 20 if savings.sum() > worth_it else np.inf)
        parent, new = parent[split], present[split]
        self._group = np.repeat(np.arange(groups, dtype=np.int32), pieces)
        self._group[new] = groups + np.arange(len(new))
        np.subtract.at(self._sums, parent, sums[new])
        self._inherit(np.concatenate([np.arange(groups), parent]), np.concatenate([self._sums, sums[new]]))
        return float(savings.sum()), np.unique(parent)

    def merge(self, shares_ha: Array) -> None:
        """Join the groups that went wholly to one use, which keeps this solution possible."""
        sole, whole = self._sole_use(shares_ha)
        keys = np.where(whole, self._origin * (self.problem.uses + 1) + sole, -1 - np.arange(len(whole)))
        _, first, joined = np.unique(keys, return_index=True, return_inverse=True)
        sums = np.zeros((len(first), self._sums.shape[1]), np.int64)
        np.add.at(sums, joined, self._sums)
        self._group = joined.astype(np.int32)[self._group]
        self._inherit(first, sums)

    def _sole_use(self, shares_ha: Array) -> tuple[Array, Array]:
        """Each group's main use, with `uses` for none, and whether it has all the group's cells."""
        shares = np.column_stack([shares_ha, self.area_ha - shares_ha.sum(axis=1)])
        return shares.argmax(axis=1), self.area_ha - shares.max(axis=1) <= 1e-7 * self.cell_ha

    def even_out(self, shares_ha: Array) -> bool:
        """Cut up each shared group in which it matters which cells go where. False if there is none."""
        largest = np.maximum(shares_ha.max(axis=1), self.area_ha - shares_ha.sum(axis=1))
        minority = (self.area_ha - largest) / self.cell_ha
        planes = sum(store.shape[0] for store in self._ruled)
        if not planes:
            return False
        low, high = np.full((2, len(self.zone), planes), [[[np.inf]], [[-np.inf]]])
        step = partial(_extremes, self._ids, self._group, self._ruled, minority > 1)
        for least, most in self.work.map(step, self._strips):
            low, high = np.minimum(low, least), np.maximum(high, most)
        spread = (high - low).clip(min=0)
        # The sums count an outlier as no more than an ordinary cell.
        typical = np.abs(self._sums[:, 1 : 1 + planes]).sum(axis=0) / self._sums[:, 0].sum()
        error = minority[:, None] * spread / np.maximum(typical, 1e-12)  # in typical cells' worth
        if error.max() <= 1:
            return False
        layer, groups = error.argmax(axis=1), np.arange(len(error))
        width = np.where(error.max(axis=1) > 1, spread[groups, layer] / _PIECES, np.inf)
        least = np.nan_to_num(low[groups, layer], posinf=0)
        self._cut(partial(_value_class, self._ruled, layer, least, width), _PIECES)
        return True

    def deal(self, shares_ha: Array, rounded: Callable[[Array, Array], Array]) -> Store:
        """The map. Shared groups get counts from `rounded(groups, shares)`, and are allocated as zones."""
        sole, whole = self._sole_use(shares_ha)
        settled = np.where(whole & (sole < self.problem.uses), sole, NONE)
        use = np.append(settled[self._group], NONE).astype(np.int16)  # by id; NONE indexes the last
        ids, work, preferred = self._ids, self.work, self.preferred
        if whole.all():
            return work.fill(ids.shape, np.int16, lambda rows: use[rows_of(ids, rows)])
        number = np.append(np.where(whole, NONE, np.cumsum(~whole) - 1)[self._group], NONE).astype(np.int32)
        zones = work.fill(ids.shape, np.int32, lambda rows: number[rows_of(ids, rows)].clip(min=0))

        def shared_scores(rows: slice) -> Array:
            shared = number[rows_of(ids, rows)] != NONE
            return np.where(shared, np.asarray(preferred.scores)[:, rows], np.float32(np.nan))

        scores = work.fill(preferred.scores.shape, np.float32, shared_scores)
        counts = rounded(~whole, shares_ha[~whole])
        problem = Problem.over(work, scores, counts, preferred.names, zones, current=preferred.current)
        rest = optimal(work, problem).labels
        return work.fill(
            ids.shape, np.int16, lambda rows: np.maximum(use[rows_of(ids, rows)], rows_of(rest, rows))
        )

    def _cut(self, chooser: Chooser, pieces: int) -> tuple[Array, Array]:
        """Make every piece a group. Returns each new group's parent and piece."""
        sums = self._pass(chooser, pieces, np.full(len(self.zone), NONE, np.int32))
        present = np.flatnonzero(sums[:, 0])
        self._group = (np.cumsum(sums[:, 0] > 0) - 1).astype(np.int32)
        self._inherit(present // pieces, sums[present])
        return present // pieces, present % pieces

    def _inherit(self, parents: Array, sums: Array) -> None:
        self.zone, self.allowed, self._sums = self.zone[parents], self.allowed[parents], sums
        self._origin, self._largest = self._origin[parents], self._largest[parents]

    def _pass(self, chooser: Chooser, pieces: int, unsummed: Array) -> Array:
        """Give each cell the id `group * pieces + piece`, and sum all but the `unsummed` pieces."""
        sources = (self.problem, self.preferred, self.layers, _ONE / self._largest)
        step = partial(_pass_strip, self._ids, self._spare, self._group, chooser, pieces, unsummed, *sources)
        sums = np.zeros((len(unsummed) * pieces, 1 + self.layers.shape[0] + 2 * self.problem.uses), np.int64)
        for present, found in self.work.map(step, self._strips):
            sums[present] += found
        self._ids, self._spare = self._spare, self._ids
        return sums


def _line(store: Store) -> Array:
    return np.asarray(store).reshape(store.shape[0], store.shape[1] * store.shape[2])


def _groups(ids: Store, group: Array, rows: slice) -> Array:
    return np.append(group, np.int32(NONE)).take(rows_of(ids, rows).reshape(-1))


def _zones_of_land(problem: Problem, rows: slice) -> Array:
    zones = 0 if problem.zones is None else rows_of(problem.zones, rows)
    return np.where(np.isnan(np.asarray(problem.scores)[:, rows]).all(axis=0), NONE, zones)


def _allowed_bits(problem: Problem, first: int, rows: slice, _: Array) -> Array:
    allowed = ~np.isnan(np.asarray(problem.scores)[first : first + 4, rows])
    bits = [plane.reshape(-1) * np.int32(1 << bit) for bit, plane in enumerate(allowed)]
    return np.asarray(sum(bits), np.int32)


def _outliers(layers: Store, layer: int, rows: slice) -> int:
    return int(np.count_nonzero(np.abs(np.asarray(layers)[layer, rows]) > 1))


def _band(layers: Store, layer: int, rows: slice, _: Array) -> Array:
    sizes = np.fmax(np.abs(np.asarray(layers)[layer, rows].reshape(-1)), 1)
    band: Array = np.ceil(np.log2(sizes) / _BAND).clip(max=_PIECES - 1).astype(np.int32)
    return band


def _values(stores: list[Store], rows: slice, cells: Array) -> Array:
    """(cells, planes), with 0 for a use that is barred."""
    first = rows.start * stores[0].shape[2]
    values: Array = np.nan_to_num(np.concatenate([_line(store)[:, first + cells] for store in stores]).T)
    return values


def _extremes(ids: Store, group: Array, stores: list[Store], wanted: Array, rows: slice) -> Array:
    groups = _groups(ids, group, rows)
    cells = np.flatnonzero(np.append(wanted, False)[groups])
    values = _values(stores, rows, cells)
    found = np.full((2, len(wanted), values.shape[1]), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(found[0], groups[cells], values)
    np.maximum.at(found[1], groups[cells], values)
    return found


def _value_class(
    stores: list[Store], plane: Array, low: Array, width: Array, rows: slice, groups: Array
) -> Array:
    piece = np.zeros(len(groups), np.int32)
    cells = np.flatnonzero(np.append(np.isfinite(width), False)[groups])
    group = groups[cells]
    values = _values(stores, rows, cells)[np.arange(len(cells)), plane[group]]
    piece[cells] = ((values - low[group]) / width[group]).clip(0, _PIECES - 1)
    return piece


def _cheapest(
    problem: Problem,
    preferred: Problem,
    layers: Store,
    costs: Array,
    usual: Array,
    rows: slice,
    groups: Array,
) -> Array:
    (scores, zones, start, _), choice = problem.flat(rows), np.empty(len(groups), np.int32)
    weighted = costs.copy()
    weighted[:, -1] /= _magnitude(preferred)
    _choose(scores, _line(preferred.scores), _line(layers), zones, start, groups, weighted, usual, choice)
    return choice


def _magnitude(problem: Problem) -> float:
    return max(abs(problem.lowest), abs(problem.highest), 1.0)


def _pass_strip(
    ids: Store, new_ids: Store, group: Array, chooser: Chooser, pieces: int, unsummed: Array,
    problem: Problem, preferred: Problem, layers: Store, steps: Array, rows: slice,
) -> tuple[Array, Array]:  # fmt: skip
    groups, (scores, _, start, _) = _groups(ids, group, rows), problem.flat(rows)
    piece = chooser(rows, groups)
    sums = np.zeros((len(unsummed) * pieces, 1 + layers.shape[0] + 2 * problem.uses), np.int64)
    preference, scale = _line(preferred.scores), _ONE / _magnitude(preferred)
    _sum(scores, preference, scale, _line(layers), steps, start, groups, piece, pieces, unsummed, sums)
    new_ids[rows] = groups.reshape(-1, problem.shape[1])
    return (present := np.flatnonzero(sums[:, 0])), sums[present]


@kernel
def _choose(
    scores: Array, preferred: Array, layers: Array, zones: Array, origin: int, groups: Array, costs: Array,
    usual: Array, choice: Array,
) -> None:  # fmt: skip
    uses, done = len(scores), 0
    cost, least, best = np.zeros((uses + 1, CHUNK)), np.empty(CHUNK), np.empty(CHUNK, np.int64)
    while done < len(groups):
        first, count, zone = origin + done, min(CHUNK, len(groups) - done), 0
        if groups[done] == NONE:
            done += 1
            continue
        if len(zones):
            zone, run = zones[first], 1
            while run < count and zones[first + run] == zone:
                run += 1
            count = run
        least[:], best[:] = 0.0, uses
        for use in range(uses):
            row, source = cost[use], scores[use, first : first + count]
            fixed, weight = costs[zone, 0, use], costs[zone, -2, use]
            for i in range(count):
                row[i] = fixed + weight * source[i]  # NaN where barred, whatever the weight
            for layer in range(len(layers) + 1):
                if layer < len(layers):
                    source, weight = layers[layer, first : first + count], costs[zone, layer + 1, use]
                else:
                    source, weight = preferred[use, first : first + count], costs[zone, -1, use]
                for i in range(count if weight else 0):
                    row[i] += weight * source[i]
            for i in range(count):
                best[i] = use if row[i] < least[i] else best[i]
                least[i] = row[i] if row[i] < least[i] else least[i]
        for i in range(count):
            stays = usual[max(groups[done + i], 0)]
            choice[done + i] = best[i] if least[i] < cost[stays, i] else stays
        done += count


@kernel
def _sum(
    scores: Array, preferred: Array, scale: float, layers: Array, steps: Array, origin: int, groups: Array,
    piece: Array, pieces: int, unsummed: Array, sums: Array,
) -> None:  # fmt: skip
    """Also turns `groups` into the new ids."""
    shared, uses = 1 + len(layers), len(scores)
    for i in range(len(groups)):
        if groups[i] == NONE:
            continue
        group = groups[i]
        groups[i] = at = group * pieces + piece[i]
        if piece[i] != unsummed[group]:
            sums[at, 0] += int(_ONE)
            for layer in range(len(layers)):
                sums[at, 1 + layer] += int(np.rint(layers[layer, origin + i] * steps[group, layer]))
            for use in range(uses):
                if not np.isnan(scores[use, origin + i]):
                    sums[at, shared + use] += int(np.rint(scores[use, origin + i] * _ONE))
                    sums[at, shared + uses + use] += int(np.rint(preferred[use, origin + i] * scale))
