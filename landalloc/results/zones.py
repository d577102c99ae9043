"""The map's figures in each zone, whether or not the plan tells it apart."""

from dataclasses import replace
from functools import partial

import numpy as np

from landalloc.land.land import Land
from landalloc.land.strata import stratified
from landalloc.land.zones import Zones
from landalloc.planning import Rule
from landalloc.planning.payoff import total_form
from landalloc.planning.programme import members
from landalloc.results.summary import ByName, ZoneAllocation, ZoneRule
from landalloc.results.valuing import named, over_all_zones
from landalloc.runtime.strips import Array, Store, rows_of
from landalloc.solving.answer import MapAnswer
from landalloc.vocabulary import NONE


def zone_summaries(answer: MapAnswer, zones: Zones) -> dict[str, ZoneAllocation]:
    land, uses, labels = answer.land, list(answer.study.uses), answer.placement.labels
    found = []
    for cells, planned_in in zip(answer.cells_by_zone, zones.planned_in, strict=True):
        areas_ha = named(uses, cells * land.grid.cell_ha)
        found.append(ZoneAllocation(cells=named(uses, cells), areas_ha=areas_ha, goals={}, constraints={}))
        if land.strata:
            found[-1]["prices_from"] = prices_from(answer, planned_in)
        else:
            found[-1]["prices"] = named(uses, answer.placement.prices[planned_in])

    divided, zone_of, row_of = _divided(land, zones)
    maps = {"planned": divided.measure(labels)}
    if (current := land.problem.current) is not None:
        maps = {"today": divided.measure(current)} | maps
        today = np.zeros((len(found), len(uses)))
        np.add.at(today, zone_of, maps["today"][0])
        changed = land.work.total(partial(_changed, zones, current, labels), (4, *land.grid.shape))
        for entry, areas, cells in zip(found, today, changed, strict=True):
            entry["today_ha"], entry["changed_ha"] = named(uses, areas), cells * land.grid.cell_ha

    parts = members(row_of, np.arange(len(row_of)), len(land.problem.counts))
    for name, rules in over_all_zones(answer.rules).items():
        if answer.formulation.accounts.get(rules[0].name):
            _add_accounts(answer, name, rules, found)
            continue
        columns, values, _ = total_form(rules)
        kind, row, use = np.unravel_index(columns, answer.quantities.shape)
        term = np.repeat(np.arange(len(row)), [len(parts[each]) for each in row])
        part = np.concatenate([np.zeros(0, int), *(parts[each] for each in row)])
        counted, at = np.unique(zone_of[part], return_inverse=True)
        sums = {
            key: np.bincount(at, values[term] * each[kind[term], part, use[term]])
            for key, each in maps.items()
        }
        for place, zone in enumerate(counted.tolist()):
            value = ZoneRule(planned=sums["planned"][place])
            if "today" in sums:
                value["today"] = sums["today"][place]
            (found[zone]["goals"] if rules[0].goal else found[zone]["constraints"])[name] = value
    return dict(zip(zones.names, found, strict=True))


def _add_accounts(answer: MapAnswer, name: str, rules: list[Rule], found: list[ZoneAllocation]) -> None:
    """For a rule that counts locked land too."""
    accounts = [answer.formulation.accounts[rule.name] for rule in rules]
    planned, today = (accounts[0].by_zone(each) for each in (answer.tonnes, answer.formulation.tonnes_today))
    for zone in [zone for account in accounts for zone in account.zones] or range(len(found)):
        value = ZoneRule(planned=planned[zone])
        if answer.land.problem.current is not None:
            value["today"] = today[zone]
        (found[zone]["goals"] if rules[0].goal else found[zone]["constraints"])[name] = value


def prices_from(answer: MapAnswer, zone: int) -> dict[str, ByName]:
    """In one zone of the plan, by today's use."""
    strata, uses = answer.land.strata, list(answer.study.uses)
    assert strata is not None
    rows = range(*strata.zone.searchsorted([zone, zone + 1]))
    return {uses[strata.today[row]]: named(uses, answer.placement.prices[row]) for row in rows}


def _divided(land: Land, zones: Zones) -> tuple[Land, Array, Array]:
    """The land with every zone apart; and for each of its parts, its zone and its row in the plan."""
    cells = zones.cells
    zone_of = np.arange(len(zones.names))
    row_of = zones.planned_in
    uses = land.problem.uses
    if land.strata and land.problem.current is not None:
        cells, (zone_of, today) = stratified(land.work, cells, land.problem.current, uses)
        row_of = (land.strata.zone * uses + land.strata.today).searchsorted(row_of[zone_of] * uses + today)
    problem = replace(land.problem, zones=cells, counts=np.zeros((len(zone_of), uses), np.int64))
    return replace(land, problem=problem), zone_of, row_of


def _changed(zones: Zones, current: Store, labels: Store, rows: slice) -> Array:
    changes = (rows_of(current, rows) != rows_of(labels, rows)) & (rows_of(current, rows) != NONE)
    return np.bincount(rows_of(zones.cells, rows)[changes], minlength=len(zones.names))
