"""Shadow prices for a step that a planner can picture."""

import math
from collections.abc import Iterator

from landalloc.errors import figure
from landalloc.outputs.tables import Row
from landalloc.results.summary import Summary


def binding_limits(summary: Summary) -> Iterator[Row]:
    """The step is 100 ha, or a round part of the limit. It grows until its effect can be read.

    The goals' own targets and the land itself are left to the tables, since nobody can raise those.
    """
    sensitivity, total_ha = summary["plan"]["sensitivity"], sum(summary["plan"]["areas_ha"].values())
    summed = {f"{rule['kind']}s.{rule['name']}.": rule["sums"] for rule in summary["given"]["rules"]}
    for limit in sensitivity["limits"]:
        name, price = limit["name"], limit["shadow_price"]
        if abs(price) * max(abs(limit["limit"]), 1) < 1e-9 or name.startswith(("goals.", "land open to")):
            continue
        sums = next((sums for start, sums in summed.items() if name.startswith(start)), "area")
        is_area = not name.startswith("water.") and sums.split()[0] in ("area", "change")
        whole = total_ha if is_area else abs(limit["limit"])
        step = min(100, _round_part(whole)) if is_area else _round_part(whole)
        while abs(price) * step < 1e-3 and 10 * step <= whole:
            step *= 10
        yield {
            **limit,
            "step": figure(step) + " ha" * is_area,
            "effect": _signed(price * step),
            "may_fall": _without_noise(limit["may_fall"], step),
            "may_rise": _without_noise(limit["may_rise"], step),
        }


def _signed(value: float) -> str:
    size = f"{abs(value):.4f}" if abs(value) < 1 else figure(abs(value))
    return ("+" if value > 0 else "−") + size


def _without_noise(distance: float | None, step: float) -> float | None:
    return 0.0 if distance and distance < 1e-6 * step else distance


def _round_part(whole: float) -> float:
    return math.pow(10, math.floor(math.log10(abs(whole) / 10))) if whole else 1.0
