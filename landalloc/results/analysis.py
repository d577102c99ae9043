"""What a planner needs to defend the plan: a better one if there is one, trade-offs, and sensitivity."""

from typing import cast

import numpy as np

from landalloc.planning import Model, Plan
from landalloc.planning.methods import better_plan
from landalloc.planning.payoff import payoff_table, total_form, trade_off
from landalloc.planning.programme import Programme
from landalloc.planning.sensitivity import UseRange, contributions, effects, sensitivity
from landalloc.results import summary as parts
from landalloc.results.valuing import by_use, pattern
from landalloc.solving.answer import Answer

# What `analysis = "auto"` takes on.
_MOST_VARIABLES, _MOST_GOALS = 2000, 12
_SOLVED_AGAIN, _SOLVED_AGAIN_VARIABLES = 12, 60


def analysed(summary: parts.PlanSummary, answer: Answer) -> parts.PlanSummary:
    options, plan, summary = answer.study.plan, answer.plan, summary.copy()
    model = answer.formulation.by_means  # as the study gave it, before its goals had ranges
    families = model.goal_families()
    if rival := better_plan(plan):
        summary["better_plan"] = pattern(model, plan.model.rules, rival.variables)
    if options.analysis == "none" or not families:
        return summary
    everything, small = options.analysis == "full", model.size <= _MOST_VARIABLES
    if not plan.payoff and (everything or (small and len(families) <= _MOST_GOALS)):
        summary["payoff"] = payoff_table(model, Programme).table(model)
    directed = [name for name, rules in families.items() if rules[0].sense]
    if len(directed) > 1 and (everything or small or options.trade_off):
        curve = _trade_off(plan, model, options.trade_off or (directed[0], directed[1]))
        if curve["points"]:
            summary["trade_off"] = curve
    again = _SOLVED_AGAIN if model.size <= _SOLVED_AGAIN_VARIABLES else 0
    changed = effects(plan, model, options.orders, model.size * len(families) if everything else again)
    objective, ranges, limits = sensitivity(plan)
    summary["sensitivity"] = parts.SensitivitySummary(
        objective=objective,
        uses=_uses(plan, ranges),
        limits=[cast(parts.LimitSensitivity, limit._asdict()) for limit in limits],
        coefficients=[cast(parts.CoefficientSensitivity, effect._asdict()) for effect in changed],
    )
    return summary


def _trade_off(plan: Plan, model: Model, goals: tuple[str, str]) -> parts.TradeOff:
    forms = [total_form(model.goal_families()[name]) for name in goals]
    points = [
        parts.TradeOffPoint(values=[form.at(corner) for form in forms], areas_ha=by_use(model, corner))
        for corner in trade_off(model, goals)
    ]
    return parts.TradeOff(goals=list(goals), plan=[form.at(plan.variables) for form in forms], points=points)


def _uses(plan: Plan, ranges: UseRange) -> list[parts.UseSensitivity]:
    model, added, found = plan.model, contributions(plan), []
    for column, (zone, use) in enumerate(np.ndindex(model.shape)):
        entry = parts.UseSensitivity(
            use=model.uses[use],
            area_ha=plan.variables[column],
            reduced_cost=ranges.reduced_cost[column],
            may_fall=ranges.may_fall[column],
            may_rise=ranges.may_rise[column],
            contributions={goal: float(part[zone, use]) for goal, part in added.items()},
        )
        if model.zones:
            entry["zone"] = model.zones[zone]
        found.append(entry)
    return found
