"""A summary, as the `run` and `water` commands print it."""

from collections.abc import Iterator, Mapping
from typing import Literal

from landalloc.errors import figure, listing
from landalloc.outputs.console import console, print_table
from landalloc.results.summary import ClimateSummary, PlanSummary, RuleValue, Summary
from landalloc.vocabulary import MAX_MIN


def print_summary(summary: Summary) -> None:
    out, plan = console(), summary["plan"]
    out.print(f"\n{summary['name']}\n", style="bold")
    print_table(["Use", "Current ha", "Planned ha", "Change"], _areas(plan), most=250)
    crops = ([crop, f"{area:,.1f}"] for crop, area in plan.get("crops_ha", {}).items())
    print_table(["Crop", "Planned ha"], crops)
    columns = ["Current", "Planned", "Membership", "On the map"]
    print_table(["Goal", *columns], _rules(summary, "goals"))
    print_table(["Stretched constraint", *columns], _rules(summary, "constraints"), most=10)
    if len(orders := plan.get("orders", [])) > 1:
        rows = ([", ".join(map(str, order["levels"])), figure(order["distance_ha"])] for order in orders)
        print_table(["Order of priorities, the chosen one first", "Distance ha"], rows)
    for line in _verdicts(summary):
        out.print(line)
    if "scenarios" in summary:
        out.print()
        goals = list(plan["goals"])[:4]
        print_table(["Scenario", "Satisfaction", *goals, "Differs ha"], _scenarios(summary, goals), most=60)
    if stability := summary.get("stability"):
        share = stability["nine_in_ten_ha"] / summary["land"]["areas_ha"]["open"]
        out.print(f"{share:.0%} of the open land keeps its use in nine of ten shaken runs or more")


def _areas(plan: PlanSummary) -> Iterator[list[str]]:
    for use, planned in plan["areas_ha"].items():
        if "today" in plan:
            now = plan["today"]["areas_ha"][use]
            yield [use, f"{now:,.1f}", f"{planned:,.1f}", f"{round(planned - now, 1) + 0.0:+,.1f}"]
        else:
            yield [use, "", f"{planned:,.1f}", ""]


def _value(rules: Mapping[str, RuleValue], name: str) -> str:
    return figure(rules[name]["value"]) if name in rules else ""


def _rules(summary: Summary, kind: Literal["goals", "constraints"]) -> Iterator[list[str]]:
    plan = summary["plan"]
    today = plan["today"][kind] if "today" in plan else {}
    on_map = summary["allocation"][kind] if "allocation" in summary else {}
    for name, rule in plan[kind].items():
        if kind == "goals" or rule["membership"] < 1 - 1e-9:
            planned = [figure(rule["value"]), f"{rule['membership']:.4f}"]
            yield [name, _value(today, name), *planned, _value(on_map, name)]


def _verdicts(summary: Summary) -> Iterator[str]:
    plan = summary["plan"]
    if plan["goals"] or plan["constraints"]:
        shortfall = "" if plan["method"] in MAX_MIN else f", weighted shortfall {plan['shortfall']:.5g}"
        yield f"Satisfaction {plan['satisfaction']:.4f}{shortfall} ({plan['method']})"
    if allocation := summary.get("allocation"):
        yield (
            f"Total suitability {allocation['total_suitability']:,.1f} ({allocation['method']}): "
            f"{1 - allocation['gap']:.2%} of the upper bound, {allocation['upper_bound']:,.1f}"
        )
        changed = f"{figure(allocation['changed_ha'])} ha change use; " if "changed_ha" in allocation else ""
        patches = sum(allocation["patches"].values())
        yield f"{changed}{patches:,} patches with {figure(allocation['edge_km'])} km of edge"
        if joint := allocation.get("joint"):
            yield (
                f"Goals proven within {max(joint['gap'], 1e-6):.4%} of the best; hard limits hold to "
                f"{joint['worst_miss_cells']:.1f} cells' worth"
            )
    if "water" in summary and (months := summary["water"].get("binds_in")) is not None:
        yield f"Water binds in {listing(months)}" if months else "Water does not bind in any month"
    if erosion := summary.get("erosion"):
        for name, loss in (("today", erosion.get("today")), ("planned", erosion.get("planned"))):
            if loss:
                yield (
                    f"Soil loss {name}: {figure(loss['mean_t_ha'])} t/ha a year, with "
                    f"{figure(loss['above_tolerable_ha'])} ha above {erosion['tolerable_t_ha']:g}"
                )


def _scenarios(summary: Summary, goals: list[str]) -> Iterator[list[str]]:
    for name, scenario in summary["scenarios"].items():
        satisfaction = f"{scenario['satisfaction']:.4f}" if "satisfaction" in scenario else "no plan"
        values = [_value(scenario.get("goals", {}), goal) for goal in goals]
        differs = scenario.get("differs_ha")
        yield [name, satisfaction, *values, "" if differs is None else figure(differs)]


def print_water(climate: ClimateSummary, demand_m3_ha: list[float] | None) -> None:
    def row(at: int, month: str) -> list[str]:
        columns = climate.get("rain_mm"), climate.get("effective_rain_mm"), demand_m3_ha
        amounts = [f"{values[at]:,.0f}" if values else "" for values in columns]
        return [month.title(), f"{climate['eto_mm_day'][at]:,.2f}", *amounts]

    headings = ["Month", "ETo mm/day", "Rain mm", "Effective rain mm", "Demand m3/ha"]
    print_table(headings, (row(at, month) for at, month in enumerate(climate["months"])))
    demand = f"; the crop needs {sum(demand_m3_ha):,.0f} m3/ha" if demand_m3_ha else ""
    console().print(f"ETo is {climate['eto_mm_year']:,.0f} mm a year{demand}")
