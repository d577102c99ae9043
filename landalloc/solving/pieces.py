"""A map in which land changes only in pieces that are large enough, as near as can be to one made cell by cell.

It starts from today's land, and each round cuts the map into lots and runs the plan's own method on them.
Every round's map keeps the least size. The early rounds are relaxed and rounded; the last are exact.
"""

import math
import os
from dataclasses import replace
from functools import partial

import numpy as np

from landalloc.allocation.blocks import cut
from landalloc.allocation.bonus import free_to_stay, with_bonus
from landalloc.allocation.compactness import around
from landalloc.allocation.engine import measured, staying
from landalloc.allocation.optimal import optimal
from landalloc.allocation.shape import change_cover, pieces
from landalloc.planning import Rule
from landalloc.planning.choosing import carried_out, choose
from landalloc.planning.limits import Grain
from landalloc.planning.whole import Search, WholeProgramme
from landalloc.runtime.strips import Array, Store
from landalloc.solving.answer import MapAnswer
from landalloc.solving.lots import Lotted, leaves_land, on_a_map, out_of_reach
from landalloc.solving.placing import preferences_of
from landalloc.vocabulary import NONE

_P = eval(os.environ.get("PP", "{}"))
_RELAXED_ROUNDS = _P.get("rounds", (0.0, 1.0, 0.0, 1.0, 1.0))  # the share of the pieces that get rims
_QUICK, _THOROUGH = ((60, 30),), ((60, 30), (600, 300))
_RESCUES = (0.5, 1.0, 0.0, 1.0, 0.5, 1.0)  # further rounds, while a limit is broken


def in_pieces(guide: MapAnswer, least: int) -> MapAnswer:
    land, work = guide.land, guide.land.work
    if not pieces(work, land.problem, guide.placement.labels, least).short.any():
        return replace(guide, relaxed=guide)
    maker = _PieceMaker(guide, least)
    for rimmed in _RELAXED_ROUNDS:
        maker.improve(rimmed, ())
    maker.improve(1.0, _QUICK)
    for rimmed in _RESCUES:
        if not maker.broken():
            break
        maker.improve(rimmed, _THOROUGH)
    quantities = land.measure(maker.labels)
    # A plan made from averages may break a limit that varies, here as anywhere, and the audit says so.
    if missed := [rule for rule in maker.broken() if guide.gaps or not guide.plan.model.varies(rule)]:
        raise out_of_reach(missed, quantities, "in pieces of change.min_piece_ha", "allow smaller pieces")

    plan, problem = guide.plan, land.counted(maker.labels)
    if guide.gaps and land.units:
        plan = carried_out(plan, quantities.reshape(-1))
    elif (problem.counts != guide.placement.problem.counts).any():
        plan = carried_out(plan, quantities[0].reshape(-1))
    stayed = np.asarray(maker.labels) == np.asarray(problem.current)
    placement = measured(work, free_to_stay(work, problem, stayed.__getitem__), maker.labels)
    return replace(guide, plan=plan, placement=placement, relaxed=guide)


class _PieceMaker:
    def __init__(self, guide: MapAnswer, least: int) -> None:
        land, work, problem = guide.land, guide.land.work, guide.land.problem
        self.guide, self.land, self.least, self.rounds = guide, land, least, 0
        self.today, self.layers = np.asarray(problem.current), land.stacked()
        self.on_land = ~np.isnan(np.asarray(problem.scores)).all(axis=0)
        self.labels: Store = np.where(self.on_land, self.today, NONE).astype(np.int16)
        self.leaves_land = leaves_land(guide.formulation, land)

        self.grain = Grain(guide.plan.model, guide.quantities, land.grid.cell_ha)
        pairs = zip(guide.plan.model.rules, guide.rules, strict=True)
        rules = [on_a_map(true, self.grain) if true.hard else planned for planned, true in pairs]
        self.model = replace(
            guide.plan.model, rules=rules, today_ha=guide.plan.model.by_zone(guide.quantities)
        )

        preferences = preferences_of(guide.study, land)
        liked = staying(work, free_to_stay(work, problem), preferences)
        radius = min(max(round(_P.get("radius", 0.25) * math.sqrt(least)), 1), 16)
        near_guide = partial(self._leaning, change_cover(work, problem, guide.placement.labels), radius)
        # Only where the guide is more than the most suitable map does its own shape count for much.
        is_shaped = preferences.reshapes or preferences.method == "mola"
        pull = (_P.get("pull", 0.5) if is_shaped else 0.01) * liked.spread
        self.liked = with_bonus(work, liked, near_guide, pull)
        self.gain = self._gain(
            near_guide(slice(0, problem.shape[0])), staying(work, guide.placement.problem, preferences)
        )

    def _leaning(self, cover: Store, radius: int, rows: slice) -> Array:
        """How much more of the land nearby goes each use's way than is left unallocated."""
        share = around(cover, self.today, self.land.problem.uses, radius, 0, rows)
        return np.asarray(share[:-1] - share[-1])

    def _gain(self, near_guide: Array, preferred) -> Array:
        """Where blocks should grow: by the guide, and by suitability plus price unless the goals pin the cells."""
        land, problem = self.land, self.land.problem
        scores, today = np.asarray(problem.scores), self.today.clip(min=0)[None]
        zone = 0 if problem.zones is None else np.asarray(problem.zones)
        prices, counts = optimal(land.work, preferred).prices, preferred.counts
        vetoed = np.isnan(np.take_along_axis(scores, today, axis=0)[0])

        def staying_has(planes: Array) -> Array:
            return np.asarray(np.nan_to_num(np.take_along_axis(planes, today, axis=0)[0]))

        liked = np.asarray(preferred.scores)
        stay_near, stay_worth = staying_has(near_guide), staying_has(liked) + prices[zone, today[0]]
        weight = 0.0 if self.guide.gaps and land.units else _P.get("weight", 1.0)
        gain = np.full((problem.uses + 1, *problem.shape), np.nan, np.float32)
        for use in range(problem.uses):
            lead = (liked[use] + prices[zone, use] - stay_worth) / preferred.spread
            found = near_guide[use] - stay_near + weight * lead / (np.abs(lead) + _P.get("soft", 0.1))
            unplanned = counts[zone, use] == 0
            gain[use] = np.where(self.today == use, np.nan, found / 2 - unplanned + 3 * vetoed)
        if self.leaves_land:
            lead = -stay_worth / preferred.spread
            gain[-1] = np.where(
                self.on_land, (weight * lead / (np.abs(lead) + 0.1) - stay_near) / 2 + 3 * vetoed, np.nan
            )
        return gain

    def improve(self, rimmed: float, searches: tuple[Search, ...]) -> None:
        land, work, problem, uses = self.land, self.land.work, self.land.problem, self.land.problem.uses
        cover = np.where(self.on_land, change_cover(work, problem, self.labels), NONE).astype(np.int16)
        self.rounds += 1
        lot, permitted, choice = cut(cover, self.gain, self.least, rimmed, self.rounds)
        smooth = _P.get("smooth", 0.02) * problem.spread * (self.rounds > 1)
        preferred = (
            with_bonus(work, self.liked, partial(self._leaning, cover, 1), smooth) if smooth else self.liked
        )
        lotted = Lotted(land, lot, len(choice), self.layers, preferred.scores)
        portions, offered = lotted.portions, permitted.copy()
        # A cell that has the use already would be no part of the piece.
        offered[:, :uses] &= (
            portions.by_lot(portions.barred, len(choice)) + portions.today_cells(len(choice)) == 0
        )
        offered[:, uses] &= self.leaves_land
        offered[np.arange(len(choice)), choice] = True
        lots, guide = lotted.lots(offered, choice), np.append(self.guide.quantities, [0.0, 0.0])
        first = lotted.vetoed if land.coverage.vetoed_cells and not self.guide.study.change.may_stay else None
        choose(
            WholeProgramme(self.model, lots, searches, guide),
            self.guide.plan,
            self.grain,
            first,
            lotted.dislike,
        )
        self.labels = lotted.labels(lots.choice, uses)

    def broken(self) -> list[Rule]:
        quantities = self.land.measure(self.labels)
        limits = [rule for rule in self.guide.rules if not rule.goal]
        return [rule for rule in limits if not self.grain.limit(rule).is_met(quantities)]
