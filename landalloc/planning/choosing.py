"""A planning method, run on lots. Whole lots may not reach what a plan did, so each demand can give way."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from landalloc.planning.limits import Grain
from landalloc.planning.methods import Plan, nearest_today, settle_goals
from landalloc.planning.model import Linear, Rule
from landalloc.planning.payoff import total_form
from landalloc.planning.whole import WholeProgramme
from landalloc.runtime.strips import Array
from landalloc.vocabulary import MAX_MIN


class Gaps(NamedTuple):
    """As shares of their objectives."""

    goals: float
    preference: float


def choose(programme: WholeProgramme, plan: Plan, grain: Grain, first: Linear | None, last: Linear) -> Gaps:
    """Leave the best choices in the programme's lots. Its model is the plan's, with the limits of a map.

    The limits come first, and then the objective `first`. `last` settles what the goals leave open.
    """
    model, order = programme.model, plan.orders[0].levels if plan.orders else ()
    limits = _kept(programme, [rule for rule in model.rules if not rule.goal], grain)
    if first:
        programme.settle(first)
    programme.whole_gaps.clear()
    for rules in model.goal_families().values():
        if alone := [rule for rule in rules if rule.tolerance == 0]:
            programme.settle(total_form(alone).times(-alone[0].sense))
    gaps = programme.whole_gaps.copy()
    goals = [rule for rule in model.rules if rule.goal and rule.tolerance != 0]
    if plan.method in MAX_MIN:
        goals = _kept(programme, goals, grain)
    programme.whole_gaps.clear()

    programme.model = replace(model, rules=[*(rule for rule in limits if not rule.hard), *goals])
    variables = settle_goals(programme, plan.method, order)
    gaps += programme.whole_gaps
    nearest_today(programme, variables)
    programme.whole_gaps.clear()
    programme.guide = None
    programme.minimise(last)
    if not programme.searches and len(programme.shares):
        programme.lots.choice = programme.rounded(last)[0]
    return Gaps(max(gaps, default=0.0), max(programme.whole_gaps, default=0.0))


def _kept(programme: WholeProgramme, rules: Sequence[Rule], grain: Grain) -> list[Rule]:
    """Require the rules at their worst, each eased by what it must be missed by. Returns them so eased."""
    if not rules:
        return []
    solver, size = programme.solver, programme.solver.size
    worth = np.array([grain.worth(rule) for rule in rules])
    misses = solver.add_columns([""] * len(rules))  # in cells' worth
    for rule, column, each in zip(rules, misses, worth, strict=True):
        programme.bound(rule, column, each, rule.tolerance or 0.0)
    solution = programme.minimise(Linear.sum_of(misses))
    solver.rewind(size)
    eased = [_eased(rule, rule.at_worst().miss(rule.form.at(solution.x))) for rule in rules]
    programme.require(rule.at_worst() for rule in eased)
    return eased


def _eased(rule: Rule, by: float) -> Rule:
    return replace(rule, low=rule.low - by, high=rule.high + by)


def carried_out(plan: Plan, variables: Array) -> Plan:
    """The plan that a map of whole lots carries out. A goal with no rival has the best that was found."""

    def reached(rule: Rule) -> Rule:
        side = "low" if math.isfinite(rule.low) else "high"
        value = rule.form.at(variables)
        return replace(rule, **{side: value}) if rule.tolerance == 0 and rule.miss(value) else rule  # type: ignore[arg-type]

    model = replace(plan.model, rules=[reached(rule) for rule in plan.model.rules])
    orders = tuple(order._replace(variables=variables) for order in plan.orders[:1]) + plan.orders[1:]
    return replace(plan, model=model, variables=variables, orders=orders)
