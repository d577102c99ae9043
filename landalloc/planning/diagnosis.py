"""Why a model has no plan, in the user's own keys, and the least change that would give it one."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from landalloc.errors import InfeasibleError, figure, listing
from landalloc.planning.model import Linear, Model, Rule
from landalloc.planning.programme import Programme, Start
from landalloc.planning.solver import Status
from landalloc.runtime.strips import Array

_SHOWN = 14  # rules or changes listed in one message
_MOST_TRIES = 60  # at finding a smaller conflict; proving one smallest can take exponentially many


class _Change(NamedTuple):
    rule: Rule
    by: float  # the limit must rise by this much, or fall if it is negative

    @property
    def share(self) -> float:
        return abs(self.by) / _size(self.rule)


def _size(rule: Rule) -> float:
    return abs(rule.target) or rule.form.largest


def _at_worst(rule: Rule) -> Rule:
    return rule.firm(rule.tolerance or 0.0)


def conflict(model: Model, rules: list[Rule], start: Start) -> InfeasibleError:
    """Explain why `rules` cannot all hold, with fuzzy ones at membership 0."""
    firm = [rule for rule in rules if not rule.tolerance]
    # A conflict among the firm rules is the plainer story, so it is told first.
    if len(firm) < len(rules) and not _holds(model, firm, start):
        rules = firm
    culprits, land = _irreducible(model, rules, start)
    lines = [f"{rule.key} {_demand(rule)}" for rule in culprits[:_SHOWN]]
    if len(culprits) > _SHOWN:
        lines.append(f"and {len(culprits) - _SHOWN:,} more")
    if any(rule.goal and rule.tolerance for rule in culprits):
        opening = (
            "No plan brings every goal within its tolerance, so satisfaction would be below 0. In conflict:"
        )
        closing = ' Or set plan.method = "weighted", which lets a goal fall short by more than its tolerance.'
    else:
        opening, closing = "The study cannot be met. These cannot hold together, and none is spare:", ""
    remedy = _remedy(model, rules, culprits, start)
    return InfeasibleError("\n".join([opening, *(f"  - {line}" for line in lines + land), remedy + closing]))


def _holds(model: Model, rules: list[Rule], start: Start) -> bool:
    programme = start(model)
    programme.require(map(_at_worst, rules))
    return programme.minimise(Linear.of([])).status is Status.OPTIMAL


def _demand(rule: Rule) -> str:
    verb = "exactly" if rule.relation == "about" and not rule.tolerance else rule.relation.replace("_", " ")
    leeway = f", with a tolerance of {_exact(rule.tolerance)}" if rule.tolerance else ""
    return f"asks for {verb} {_exact(rule.target)}{leeway}"


def _exact(value: float, toward: float = 0.0) -> str:
    """Enough digits to type back in, rounded in the direction that is safe."""
    digits = max(2, 3 - math.floor(math.log10(abs(value) or 1)))
    scaled = round(value * 10**digits, 4)
    scaled = math.ceil(scaled) if toward > 0 else math.floor(scaled) if toward < 0 else scaled
    return f"{scaled / 10**digits:,.{digits}f}".rstrip("0").rstrip(".")


def _irreducible(model: Model, rules: list[Rule], start: Start) -> tuple[list[Rule], list[str]]:
    """The smallest conflict found, and what the land has to do with it.

    Stretch every rule by one common share until they hold. The rows with a price at that vertex are a
    conflict (Gleeson and Ryan, 1990).
    """

    def stretched(among: list[Rule]) -> tuple[list[Rule], Array]:
        programme = start(model)
        [stretch] = programme.solver.add_columns(["stretch"])
        for rule in among:
            programme.bound(rule, stretch, _size(rule), rule.tolerance or 0.0)
        duals = programme.minimise(Linear.one(stretch)).duals
        priced = [rule for rule, row in programme.limits if abs(duals[row]) * _size(rule) > 1e-9]
        return list(dict.fromkeys(priced)), np.abs(duals[programme.land_rows]) * programme.unit_ha > 1e-9

    # Any smaller conflict lacks some rule of each one found, so leave those out in turn, nearest first.
    culprits, tight = stretched(rules)
    queue = [frozenset([rule]) for rule in culprits] if 1 < len(culprits) <= _SHOWN else []
    for left_out in islice(queue, _MOST_TRIES):
        rest = [rule for rule in rules if rule not in left_out]
        if len(culprits) > 1 and not _holds(model, rest, start):
            other, other_tight = stretched(rest)
            queue += [wider for rule in other if (wider := left_out | {rule}) not in queue]
            if 0 < len(other) < len(culprits):
                culprits, tight = other, other_tight
    # The vertex counts the areas' own floors of 0 as rules, so one of ours may still be spare.
    for rule in list(culprits) if len(culprits) <= _MOST_TRIES else []:
        rest = [other for other in culprits if other is not rule]
        if rule in culprits and rest and not _holds(model, rest, start):
            culprits, tight = stretched(rest)
    return culprits, _land_involved(model, culprits, tight)


def _land_involved(model: Model, culprits: list[Rule], tight: Array) -> list[str]:
    if model.land is None or not len(tight):
        return []

    # The areas that the conflict is about, and that have no land outside the tight groups.
    land, elsewhere = model.land, np.zeros(model.shape, bool)
    np.logical_or.at(elsewhere, land.zone[~tight], land.allowed[~tight])
    wanted = np.zeros(model.size, bool)
    for rule in culprits:
        wanted[rule.form.columns % model.size] = True
    hemmed = wanted.reshape(model.shape) & ~elsewhere
    if not hemmed.any():
        return []
    zones = np.flatnonzero(hemmed.any(axis=1)).tolist()
    area = land.area_ha[(land.allowed & hemmed[land.zone]).any(axis=1)].sum()
    uses = listing(np.compress(hemmed.any(axis=0), list(model.uses)), "or")
    named = listing(model.zones[zone] for zone in zones) if len(zones) < len(model.zones) else ""
    place = f" in zone {named}" if named else ""
    return [f"only {figure(area)} ha{place} qualify for {uses}, after locks, vetoes and forbidden changes"]


def _least_changes(model: Model, rules: list[Rule], free: list[Rule], start: Start) -> list[_Change]:
    """The changes to the `free` rules, least in sum as shares of their limits, that let all `rules` hold."""
    programme = start(model)
    programme.require(_at_worst(rule) for rule in rules if rule not in free)
    sizes = np.array([_size(rule) for rule in free])
    moves = programme.solver.add_columns([f"move {rule.name}" for rule in free])
    for rule, move, size in zip(free, moves, sizes, strict=True):
        programme.bound(rule, move, size, rule.tolerance or 0.0)
    solution = programme.minimise(Linear.sum_of(moves))
    if solution.status is not Status.OPTIMAL:
        return []
    return [
        _Change(rule, math.copysign(share * _size(rule), rule.form.at(solution.x) - rule.target))
        for rule, share in zip(free, solution.x[moves], strict=True)
        if share > 1e-10
    ]


def _remedy(model: Model, rules: list[Rule], culprits: list[Rule], start: Start) -> str:
    def wording(change: _Change) -> str:
        rule, by = change
        if rule.tolerance:
            return f"widen the tolerance of {rule.key} to {_exact(rule.tolerance + abs(by), 1)}"
        verb = "raise" if by > 0 else "lower"
        return f"{verb} {rule.key.partition(' (')[0]} to {_exact(rule.target + by, by)}"

    bendable = [rule for rule in culprits if rule.goal] or culprits
    alone = [change for rule in bendable[:_SHOWN] for change in _least_changes(model, rules, [rule], start)]
    if alone:
        first, *others = sorted(alone, key=lambda change: change.share)
        also = f" It would also do to {listing(map(wording, others[:3]), 'or')}." if others else ""
        return f"The least change: {wording(first)}.{also}"
    together = _least_changes(model, rules, rules, start)
    return f"No single change is enough. The least: {listing(map(wording, together), most=_SHOWN)}."


def no_limit(programme: Programme, goal: str, objective: Linear) -> InfeasibleError:
    """Name the uses that can grow without end: those that run to a far-off cap on all the land."""
    model, cap = programme.model, programme.unit_ha * 1e6
    programme.solver.add_row(Linear.of(np.ones(model.size)), high=cap)
    areas = programme.values(programme.minimise(objective))
    growing = np.flatnonzero(areas[: model.size] > cap * 1e-4).tolist()
    keys = dict.fromkeys(f"uses.{model.uses[column % len(model.uses)]}.max_ha" for column in growing)
    return InfeasibleError(
        f"goals.{goal} can improve without end, because nothing limits "
        f"{listing(map(model.variable_name, growing))}. Set {listing(keys)}, or plan.total_ha."
    )
