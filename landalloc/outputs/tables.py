"""The summary as flat tables, for spreadsheets, the report and pandas. They are listed last."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate, chain, islice
from typing import Any, Literal

from landalloc.results.summary import (
    ByName,
    Pattern,
    PlanSummary,
    RuleValue,
    Summary,
    WorksSummary,
    ZoneAllocation,
)

Row = dict[str, object]
UNALLOCATED_USE = "(unallocated)"


def tables(summary: Summary) -> dict[str, list[Row]]:
    """Those that apply to this study. Every row of a table has the same columns, and none is all empty."""
    possible = _OF_A_PLAN | _OF_ANY_STUDY if "plan" in summary else _OF_ANY_STUDY
    return {name: rows for name, table in possible.items() if (rows := _aligned(list(table(summary))))}


def _aligned(rows: list[Row]) -> list[Row]:
    columns = [
        column for column in dict.fromkeys(chain(*rows)) if any(row.get(column) is not None for row in rows)
    ]
    if all(list(row) == columns for row in rows):
        return rows
    return [{column: row.get(column) for column in columns} for row in rows]


def _long(table: Mapping[str, ByName], *columns: str) -> Iterator[Row]:
    """A table of tables, as one row per innermost value."""
    for outer, row in table.items():
        for inner, value in row.items():
            yield dict(zip(columns, (outer, inner, value), strict=True))


def _headed(heading: str, values: Mapping[str, object]) -> Row:
    return {f"{heading}: {name}": value for name, value in values.items()}


def _values(rules: Mapping[str, RuleValue]) -> ByName:
    return {name: rule["value"] for name, rule in rules.items()}


def _areas(summary: Summary) -> Iterator[Row]:
    plan, allocation = summary["plan"], summary.get("allocation")
    columns: dict[str, Mapping[str, object]] = {
        "current_ha": plan["today"]["areas_ha"] if "today" in plan else {},
        "planned_ha": plan["areas_ha"],
        "open_to_it_ha": summary["land"]["open_to_ha"] if "land" in summary else {},
        "capability_ha": summary["capability"]["areas_ha"] if "capability" in summary else {},
    }
    if allocation:
        columns |= {"cells": allocation["cells"], "price": allocation.get("prices", {})}
        columns |= {"patches": allocation["patches"], "small_patches_ha": allocation["small_patches_ha"]}
    for use, entry in summary["uses"].items():
        figures = {column: values.get(use) for column, values in columns.items()}
        yield {"use": use, "code": entry["code"], "label": entry["label"], **figures}


def _rules(kind: Literal["goals", "constraints"], summary: Summary) -> Iterator[Row]:
    plan = summary["plan"]
    today = _values(plan["today"][kind]) if "today" in plan else {}
    measured: Mapping[str, RuleValue] = summary["allocation"][kind] if "allocation" in summary else {}
    for name, rule in plan[kind].items():
        heading = kind.removesuffix("s")
        row: Row = {heading: name, "current": today.get(name), **rule}
        if on_map := measured.get(name):
            row |= {"on_the_map": on_map["value"], "membership_on_the_map": on_map["membership"]}
        yield row


def _limits(summary: Summary) -> Iterator[Row]:
    allocation = summary.get("allocation")
    if allocation and "bounds" in allocation:  # results of the first release have no audit
        for name, limit in (allocation["constraints"] | allocation["bounds"]).items():
            row: Row = {"name": name, "relation": limit["relation"], "limit": limit["limit"]}
            yield row | {
                "tolerance": limit["tolerance"],
                "on_the_map": limit["value"],
                "holds": limit["holds"],
            }


def _zones(summary: Summary) -> Iterator[Row]:
    for zone, areas in summary["plan"].get("zones", {}).items():
        on_map = summary["allocation"]["zones"][zone] if "allocation" in summary else None
        cells, today = (on_map["cells"], on_map.get("today_ha", {})) if on_map else ({}, {})
        for use, area in areas.items():
            yield {
                "zone": zone,
                "use": use,
                "planned_ha": area,
                "cells": cells.get(use),
                "current_ha": today.get(use),
            }


def _measured_zones(summary: Summary) -> dict[str, ZoneAllocation]:
    zones = summary["allocation"].get("zones", {}) if "allocation" in summary else {}
    return {name: zone for name, zone in zones.items() if "goals" in zone}  # earlier results have only cells


def _zone_changes(summary: Summary) -> Iterator[Row]:
    for name, zone in _measured_zones(summary).items():
        if "today_ha" in zone:
            yield {"zone": name, "open_ha": sum(zone["today_ha"].values()), "changed_ha": zone["changed_ha"]}


def _zone_rules(summary: Summary) -> Iterator[Row]:
    for name, zone in _measured_zones(summary).items():
        for kind, rules in (("goal", zone["goals"]), ("constraint", zone["constraints"])):
            for rule, value in rules.items():
                row: Row = {"zone": name, "name": rule, "kind": kind}
                yield row | {"current": value.get("today"), "on_the_map": value["planned"]}


def zone_rows(summary: Summary, most_rules: int) -> list[Row]:
    """All of a zone in one row, as a map's table has it."""
    zones, rows = _measured_zones(summary), []
    names = dict.fromkeys(name for zone in zones.values() for name in zone["goals"] | zone["constraints"])
    for name, zone in zones.items():
        row: Row = {"zone": name, "changed_ha": zone.get("changed_ha")}
        row |= _headed("ha today", zone.get("today_ha", {})) | _headed("ha planned", zone["areas_ha"])
        for rule in islice(names, most_rules):
            value = zone["goals"].get(rule) or zone["constraints"].get(rule)
            row |= {
                f"today: {rule}": value and value.get("today"),
                f"planned: {rule}": value and value["planned"],
            }
        rows.append(row)
    return _aligned(rows)


def work_columns(works: WorksSummary) -> dict[str, list[Any]]:
    """The list may be long, so it is made a column at a time."""
    items = works["items"]

    def column(key: str) -> dict[str, list[Any]]:
        return {key: [work.get(key) for work in items]} if items and key in items[0] else {}

    areas = [work["area_ha"] for work in items]
    first = {"order": [*range(1, len(items) + 1)]} | column("parcel") | column("zone")
    first["from"] = [work["old_use"] for work in items]
    first |= {"to": [work["new_use"] or UNALLOCATED_USE for work in items], "area_ha": areas}
    last = column("sediment_so_far_t") | column("merit") | {"area_ha_so_far": [*accumulate(areas)]}
    last |= column("x") | column("y") | column("longitude") | column("latitude")
    costs, effects = (items[0]["costs"], items[0]["effects"]) if items else ({}, {})
    for name in costs:
        spent = [work["costs"][name] for work in items]
        first[f"{name} " if name in first | last else name] = spent
        first |= {f"{name}_so_far": [*accumulate(spent)]} if name == works["per"] else {}
    first |= {
        f"effect: {name}": [work["effects"][name] for work in items] for name in effects if name not in costs
    }
    return first | last


def _works(summary: Summary) -> Iterator[Row]:
    columns = work_columns(summary["works"]) if "works" in summary else {}
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _crops(summary: Summary) -> Iterator[Row]:
    return ({"crop": crop, "planned_ha": area} for crop, area in summary["plan"].get("crops_ha", {}).items())


def _zone_crops(summary: Summary) -> Iterator[Row]:
    return _long(summary["plan"].get("zone_crops_ha", {}), "zone", "crop", "planned_ha")


def _changes(summary: Summary) -> Iterator[Row]:
    changes = summary["allocation"].get("changes_ha", {}) if "allocation" in summary else {}
    return (row for row in _long(changes, "from", "to", "area_ha") if row["area_ha"])


def _payoff(summary: Summary) -> Iterator[Row]:
    for goal, values in summary["plan"].get("payoff", {}).items():
        yield {"pursued": goal, **_headed("goal", values)}


def _orders(summary: Summary) -> Iterator[Row]:
    for order in summary["plan"].get("orders", []):
        levels = ", ".join(map(str, order["levels"]))
        yield {"order": levels, "distance_ha": order["distance_ha"], **_headed("ha", order["areas_ha"])}


def _patterns(summary: Summary) -> Iterator[Row]:
    def row(name: str, pattern: Pattern | PlanSummary, breaks: list[str]) -> Row:
        found: Row = {"pattern": name, "satisfaction": pattern["satisfaction"]}
        found |= {"shortfall": pattern["shortfall"], "breaks": "; ".join(breaks) or None}
        return found | _headed("goal", _values(pattern["goals"])) | _headed("ha", pattern["areas_ha"])

    plan = summary["plan"]
    yield row("plan", plan, [])
    others = [("today", plan.get("today")), ("better plan", plan.get("better_plan"))]
    for name, pattern in [*others, *plan.get("patterns", {}).items()]:
        if pattern:
            yield row(name, pattern, pattern["breaks"])


def _trade_off(summary: Summary) -> Iterator[Row]:
    if curve := summary["plan"].get("trade_off"):
        for point in curve["points"]:
            values = dict(zip(curve["goals"], point["values"], strict=True))
            row = {
                f"{'constraint' if name == curve.get('constraint') else 'goal'}: {name}": value
                for name, value in values.items()
            }
            yield {**row, "gain_per_unit": point.get("gain_per_unit"), **_headed("ha", point["areas_ha"])}


def _sensitivity_uses(summary: Summary) -> Iterator[Row]:
    if sensitivity := summary["plan"].get("sensitivity"):
        for use in sensitivity["uses"]:
            figures = {key: value for key, value in use.items() if key != "contributions"}
            added = _headed("adds to", use["contributions"])
            yield {"use": use["use"], "zone": use.get("zone"), "today": use.get("today"), **figures, **added}


def _sensitivity(part: Literal["limits", "coefficients"], summary: Summary) -> Iterator[Row]:
    if sensitivity := summary["plan"].get("sensitivity"):
        yield from (dict(row) for row in sensitivity[part])


def _cross(summary: Summary) -> Iterator[Row]:
    if "land" in summary and (cross := summary["land"].get("cross")):
        yield from _long(cross["areas_ha"], cross["rows"], cross["columns"], "area_ha")


def _capability(summary: Summary) -> Iterator[Row]:
    if capability := summary.get("capability"):
        for fit, uses in (capability["planned_ha"] or capability.get("today_ha", {})).items():
            planned = capability["planned_ha"].get(fit, {})
            today = capability.get("today_ha", {}).get(fit, {})
            for use in uses:
                yield {
                    "capable_of": fit,
                    "use": use,
                    "planned_ha": planned.get(use),
                    "current_ha": today.get(use),
                }


def _water(summary: Summary) -> Iterator[Row]:
    if water := summary.get("water"):
        columns: dict[str, Sequence[object] | None] = {"month": water["months"]}
        columns |= {"eto_mm_day": water["eto_mm_day"], "rain_mm": water.get("rain_mm")}
        columns |= {"effective_rain_mm": water.get("effective_rain_mm"), "demand_m3": water["demand_m3"]}
        columns |= {"supply_m3": water.get("supply_m3")}
        columns |= {f"m3 per ha: {use}": needs for use, needs in water["per_ha_m3"].items()}
        for month in range(12):
            yield {column: values[month] for column, values in columns.items() if values}


def _erosion(summary: Summary) -> Iterator[Row]:
    if erosion := summary.get("erosion"):
        for name, loss in (("today", erosion.get("today")), ("planned", erosion.get("planned"))):
            if loss:
                yield {"land_use": name, **loss}


def _zone_erosion(summary: Summary) -> Iterator[Row]:
    for zone, maps in (summary["erosion"].get("zones", {}) if "erosion" in summary else {}).items():
        row: Row = {"zone": zone}
        for name, loss in maps.items():
            row |= {f"{'current' if name == 'today' else name}_{key}": value for key, value in loss.items()}
        yield row


def _scenarios(summary: Summary) -> Iterator[Row]:
    for name, scenario in summary.get("scenarios", {}).items():
        figures = {key: value for key, value in scenario.items() if key not in ("goals", "areas_ha")}
        figures["breaks"] = "; ".join(scenario.get("breaks", [])) or None
        goals, areas = _values(scenario.get("goals", {})), scenario.get("areas_ha", {})
        yield {"scenario": name, **figures, **_headed("goal", goals), **_headed("ha", areas)}


def _layers(summary: Summary) -> Iterator[Row]:
    if given := summary.get("given"):  # results of the first release lack it
        yield from ({"layer": name, **layer} for name, layer in given["layers"].items())


def _coefficients(summary: Summary) -> Iterator[Row]:
    if given := summary.get("given"):
        for name, numbers in given["coefficients"].items():
            if numbers:
                yield {"use": name, **numbers}


def _stated_rules(summary: Summary) -> Iterator[Row]:
    if given := summary.get("given"):
        yield from map(dict, given["rules"])


def _by_use(key: Literal["classes_ha", "limited_ha"], summary: Summary) -> Iterator[Row]:
    for use, areas in (summary["suitability"].get(key, {}) if "suitability" in summary else {}).items():
        yield {"use": use, **{f"{name}_ha": area for name, area in areas.items()}}


_OF_A_PLAN: dict[str, Callable[[Summary], Iterable[Row]]] = {
    "areas": _areas,
    "goals": partial(_rules, "goals"),
    "constraints": partial(_rules, "constraints"),
    "limits": _limits,
    "zones": _zones,
    "zone_changes": _zone_changes,
    "zone_rules": _zone_rules,
    "crops": _crops,
    "zone_crops": _zone_crops,
    "changes": _changes,
    "works": _works,
    "payoff": _payoff,
    "orders": _orders,
    "patterns": _patterns,
    "trade_off": _trade_off,
    "sensitivity_uses": _sensitivity_uses,
    "sensitivity_limits": partial(_sensitivity, "limits"),
    "sensitivity_coefficients": partial(_sensitivity, "coefficients"),
    "water": _water,
    "erosion": _erosion,
    "zone_erosion": _zone_erosion,
    "scenarios": _scenarios,
}
_OF_ANY_STUDY: dict[str, Callable[[Summary], Iterable[Row]]] = {
    "suitability_classes": partial(_by_use, "classes_ha"),
    "suitability_limits": partial(_by_use, "limited_ha"),
    "cross": _cross,
    "capability": _capability,
    "layers": _layers,
    "coefficients": _coefficients,
    "rules": _stated_rules,
}
