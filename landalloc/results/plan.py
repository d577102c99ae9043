"""The plan's figures, beside today's and those of other patterns."""

import numpy as np

from landalloc.planning import Plan, Rule
from landalloc.planning.model import SENSES
from landalloc.results.summary import OrderSummary, PlannedRule, PlanSummary
from landalloc.results.valuing import by_use, named_table, pattern, valued
from landalloc.solving.answer import Answer


def plan_summary(answer: Answer) -> PlanSummary:
    study, plan, model, formulation = answer.study, answer.plan, answer.plan.model, answer.formulation
    summary = PlanSummary(
        method=plan.method,
        areas_ha=by_use(model, plan.variables),
        satisfaction=plan.satisfaction,
        shortfall=plan.shortfall,
        goals={rule.name: _planned(rule, plan) for rule in model.rules if rule.goal},
        constraints={rule.name: _planned(rule, plan) for rule in model.rules if not (rule.goal or rule.hard)},
    )
    areas = plan.areas_ha.reshape(model.shape)
    if model.zones:
        summary["zones"] = named_table(model.zones, model.uses, areas)
    if crops := list(study.crops):
        grown = np.array([formulation.coefficients.of("area", [crop])[0] * areas for crop in crops])
        summary["crops_ha"] = {crop: float(area.sum()) for crop, area in zip(crops, grown, strict=True)}
        if model.zones:
            summary["zone_crops_ha"] = named_table(model.zones, crops, grown.sum(axis=2).T)
    if (today := formulation.baseline.today) is not None:
        summary["today"] = pattern(model, answer.rules, today, formulation.baseline.by_zone)
    if study.patterns:
        summary["patterns"] = {
            name: pattern(model, answer.rules, formulation.variables.spread(hectares, areas), not model.zones)
            for name, hectares in study.patterns.items()
        }
    if plan.orders:
        summary["orders"] = [
            OrderSummary(levels=list(levels), distance_ha=distance_ha, areas_ha=by_use(model, variables))
            for levels, variables, distance_ha in plan.orders
        ]
    if plan.payoff:
        summary["payoff"] = plan.payoff.table(model)
    return summary


def _planned(rule: Rule, plan: Plan) -> PlannedRule:
    return PlannedRule(
        **valued(rule, plan.variables),
        relation=rule.relation,
        target=rule.target,
        tolerance=rule.tolerance,
        weight=rule.weight,
        sense=next(name for name, sign in SENSES.items() if sign == rule.sense),
    )
