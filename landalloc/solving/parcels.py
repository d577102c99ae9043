"""Each parcel wholly to one use. It is one programme, with each parcel's own coefficients."""

from dataclasses import replace
from functools import partial

import numpy as np

from landalloc.allocation.bonus import free_to_stay
from landalloc.allocation.engine import staying
from landalloc.errors import figure
from landalloc.land.land import Land
from landalloc.land.parcels import Parcels
from landalloc.land.tracts import piece_cells
from landalloc.planning.choosing import Chooser, Reach, carried_out
from landalloc.planning.limits import Grain
from landalloc.planning.lots import LotProgramme, Lots
from landalloc.planning.methods import required_rules, solve_with
from landalloc.runtime.strips import Array, rows_of
from landalloc.solving.answer import Answer, MapAnswer
from landalloc.solving.lots import Lotted, leaves_land, on_a_map, out_of_reach, placement_of
from landalloc.solving.placing import preferences_of
from landalloc.solving.rules import Formulation
from landalloc.study.notes import Notes, is_slight
from landalloc.study.schema import Study
from landalloc.vocabulary import NONE

_SEARCHES = (Reach(100, 50), Reach(600, 300), Reach(3000, 1000))


def solve_parcels(study: Study, land: Land, parcels: Parcels, notes: Notes) -> MapAnswer:
    formulation, work, uses = Formulation(study, land, notes), land.work, land.problem.uses
    # The land in no parcel is one more lot, which can only stay.
    open_to = np.vstack([parcels.open_to, np.arange(uses + 1) == uses])
    offered = np.insert(open_to, uses, ~open_to.any(axis=1), axis=1)
    offered[:-1, uses] |= leaves_land(formulation, land)
    is_open, count = land.coverage.is_open, len(offered)

    def lot_of(rows: slice) -> Array:
        return np.where(is_open(rows), rows_of(parcels.cells, rows) % count, NONE)

    preferred = staying(work, free_to_stay(work, land.scored), preferences_of(study, land)).scores
    lotted = Lotted(land, work.fill(land.grid.shape, np.int32, lot_of), count, land.stacked(), preferred)
    lots = _lots(lotted, offered)
    start = partial(LotProgramme, lots=lots)
    size = formulation.variables.means.size
    plan = solve_with(formulation.model, study.plan.method, study.plan.orders, start)[0]
    relaxed = Answer(study, formulation, replace(plan, variables=plan.variables[:size]), start=start)

    lot = np.arange(count)  # of each parcel
    if (least := piece_cells(study.change.min_piece_ha, land.grid.cell_ha)) > 1:
        lot, lotted, offered = _in_bundles(lotted, offered, least, notes)
        lots = _lots(lotted, offered)
    grain = Grain(plan.model, relaxed.planned_quantities, land.grid.cell_ha)
    rules = [on_a_map(rule, grain) for rule in plan.model.rules]
    outcome = Chooser(plan, replace(plan.model, rules=rules), grain, lotted.dislike).choose(lots, _SEARCHES)

    labels = lotted.labels(lots.choice, uses)
    quantities = land.measure(labels)
    required = required_rules(formulation.model, plan.method)
    if missed := [rule for rule in required if not grain.limit(rule).is_met(quantities)]:
        how = "with whole parcels" + " in pieces of change.min_piece_ha" * (least > 1)
        raise out_of_reach(missed, quantities, how, "split the largest parcels")
    goal_gap = max(outcome.goal_gap, _loss(relaxed, quantities)) if len(offered) < count else outcome.goal_gap
    return MapAnswer(
        study,
        formulation,
        carried_out(plan, quantities.reshape(-1)),
        land,
        placement_of(land, labels),
        gaps=(goal_gap, outcome.preference.gap),
        relaxed=relaxed,
        parcel_choices=lots.choice[lot[:-1]],
    )


def _lots(lotted: Lotted, offered: Array) -> Lots:
    """A parcel of one use has no need of two ways to keep it."""
    today, offered = lotted.portions.today_cells(lotted.count), offered.copy()
    is_pure = (today > 0).sum(axis=1) == 1
    offered[is_pure & offered[:, -1], today[is_pure & offered[:, -1]].argmax(axis=1)] = False
    return lotted.lots(offered, offered.shape[1] - 1 - offered[:, ::-1].argmax(axis=1))


def _in_bundles(lotted: Lotted, offered: Array, least: int, notes: Notes) -> tuple[Array, Lotted, Array]:
    """Each parcel's lot, the lots, and the choices of theirs that leave no small piece."""
    from landalloc.allocation.bundles import bundled, has_small_piece  # with scipy.ndimage

    land, parcel, problem = lotted.land, np.asarray(lotted.cells), lotted.land.problem
    today = lotted.portions.today_cells(lotted.count)
    kind = np.unique(np.column_stack([today.argmax(axis=1), offered]), axis=0, return_inverse=True)[1].ravel()
    kind[-1] = NONE  # the land in no parcel
    lot = bundled(parcel, today.sum(axis=1), kind, least)
    cells = np.append(lot, NONE).astype(np.int32)[parcel]
    shared = np.zeros((lot.max() + 1, offered.shape[1]), bool)
    shared[lot] = offered
    could_change = False
    for use in range(problem.uses + 1):
        changes = problem.today(slice(0, len(cells))) != use
        could_change |= bool((offered[parcel[changes & (parcel != NONE)], use]).any())
        shared[:, use] &= ~has_small_piece(cells, len(shared), changes, least)
    bundles = replace(lotted, cells=cells, count=len(shared))
    today = bundles.portions.today_cells(len(shared))
    other_use = np.column_stack([today < today.sum(axis=1, keepdims=True), np.ones(len(today), bool)])
    if could_change and not (shared[:, :-1] & other_use).any():
        fault = " is more than any parcel can hold, even with its like neighbours. Lower it."
        raise notes.origin.error(("change", "min_piece_ha"), fault)
    if (stuck := np.asarray(~shared.any(axis=1))).any():
        shared[stuck, -1] = True
        notes.warn(
            f"{stuck[lot].sum():,} parcel(s) keep a use that a veto or a mask bars on part of them, as they "
            "are too small to change. Lower change.min_piece_ha, or accept it with change.may_stay = true.",
            minor=is_slight(today[stuck].sum(), today.sum()),
        )
    if tied := int((np.bincount(lot)[lot] > 1).sum()):
        notes.note(
            f"{tied:,} parcels change only together with neighbours, so that each piece has "
            f"{figure(least * land.grid.cell_ha)} ha."
        )
    return lot, bundles, shared


def _loss(relaxed: Answer, quantities: Array) -> float:
    """The most that a goal has lost. Bundles narrow the choice, so a bound among them alone proves less."""
    pairs = [
        (rule, value)
        for rule, value in zip(relaxed.rules, relaxed.planned_values, strict=True)
        if not rule.hard
    ]
    lost = [
        (rule.miss(rule.form.at(quantities)) - rule.miss(value)) / (rule.tolerance or abs(value) or 1.0)
        for rule, value in pairs
    ]
    return max(lost, default=0.0)
