"""A scenario's row in the comparison."""

from dataclasses import replace

from landalloc.planning import Rule
from landalloc.results.audit import audit
from landalloc.results.plan import described
from landalloc.results.summary import AllocationSummary, ScenarioSummary
from landalloc.results.valuing import by_use, valued
from landalloc.results.verdict import broken
from landalloc.solving.answer import Answer, MapAnswer


def scenario_summary(base: Answer, answer: Answer, allocation: AllocationSummary | None) -> ScenarioSummary:
    rules, plan = _on_scale_of(base, answer), answer.plan
    if isinstance(answer, MapAnswer) and allocation:
        found = audit(answer, rules)
        goals = found["goals"]
        row = ScenarioSummary(
            satisfaction=found["satisfaction"], total_suitability=allocation["total_suitability"]
        )
        if "changed_ha" in allocation:
            row["changed_ha"] = allocation["changed_ha"]
        row["edge_km"], row["breaks"] = allocation["edge_km"], list(broken(found))
    else:
        values = {rule: valued(rule, plan.variables) for rule in rules if not rule.hard}
        goals = {rule.name: value for rule, value in values.items() if rule.goal}
        row = ScenarioSummary(
            satisfaction=min((value["membership"] for value in values.values()), default=1.0)
        )
    row["areas_ha"] = by_use(plan.model, plan.variables)
    row["goals"] = {rule.name: described(rule, goals[rule.name]) for rule in rules if rule.goal}
    return row


def _on_scale_of(base: Answer, answer: Answer) -> list[Rule]:
    """The answer's rules, each goal with the base's target and tolerance.

    A goal keeps its own if the base has no such goal, or one with no rival and so no range. A constraint
    always does, since it is a fact of the scenario.
    """

    def meaning(owner: Answer, rule: Rule) -> tuple[object, ...]:
        goal = owner.study.goals[rule.family]
        return rule.name, rule.relation, goal.of or rule.family, goal.uses, goal.terms, goal.zones

    scales = {meaning(base, rule): rule for rule in base.rules if rule.goal and rule.tolerance != 0}
    rules = []
    for rule in answer.rules:
        scale = scales.get(meaning(answer, rule)) if rule.goal else None
        rules.append(
            replace(rule, low=scale.low, high=scale.high, tolerance=scale.tolerance) if scale else rule
        )
    return rules
