"""The warnings that an answer calls for, in the planner's words."""

from collections.abc import Iterator

from landalloc.errors import figure, listing
from landalloc.results.summary import AllocationSummary, PlanSummary
from landalloc.solving.answer import Answer, MapAnswer


def about_plan(answer: Answer, plan: PlanSummary) -> Iterator[str]:
    if not (better := plan.get("better_plan")):
        return
    model, gains = answer.plan.model, []
    for name, rules in model.goal_families().items():
        new = figure(sum(better["goals"][rule.name]["value"] for rule in rules))
        old = figure(sum(plan["goals"][rule.name]["value"] for rule in rules))
        if new != old:
            gains.append(f"{name} {new} (not {old})")
    areas = [f"{use} {figure(area)}" for use, area in better["areas_ha"].items()]
    remedy = 'set plan.method = "two_phase"'
    if two_sided := [f"goals.{rule.family}" for rule in model.rules if rule.sense and rule.low == rule.high]:
        remedy = f"write at_least or at_most in place of about in {listing(dict.fromkeys(two_sided))}"
    yield (
        "The plan is dominated: another meets every constraint, is no worse on any goal, and gives "
        f"{listing(gains) or 'slightly more'}. Its hectares are {listing(areas)}. To get it, {remedy}."
    )


def about_map(answer: MapAnswer, allocation: AllocationSummary) -> Iterator[str]:
    if small := [
        f"{figure(area)} ha of {use}" for use, area in allocation["small_patches_ha"].items() if area
    ]:
        remedy = "Vetoes or locked land may leave no room; lower min_patch_ha."
        if answer.study.allocation.compactness_budget:
            remedy = "Raise allocation.compactness_budget, or lower min_patch_ha."
        yield f"{listing(small)} still lie in patches below the minimum. {remedy}"
    if not answer.gaps and (differences := list(_differences(answer))):
        yield (
            f"Measured on the map, {listing(differences, most=5)}. The plan used average coefficients; "
            'allocation.method = "joint" plans with each cell\'s own.'
        )


def _differences(answer: MapAnswer) -> Iterator[str]:
    """With coefficients that vary over the map, the plan's averages can be far from the map's own figures."""
    plan = answer.plan
    for planned, rule in zip(plan.model.rules, answer.rules, strict=True):
        if plan.model.varies(rule):
            before, after = planned.form.at(plan.variables), rule.form.at(answer.quantities)
            if rule.hard and rule.miss(after) > 1e-3 * abs(rule.target):
                yield f"{rule.key} is broken, at {figure(after)} against {figure(rule.target)}"
            elif not rule.hard and abs(after - before) > 0.02 * abs(before):
                yield f"{rule.name} is {figure(after)}, not the planned {figure(before)}"
