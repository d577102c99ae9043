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
        sums = next((sums for start, sums in summed.items() if name.startswith(start)), "")
        is_area = (
            sums.split()[0] in ("area", "change") if sums else not name.startswith(("water.", "constraints."))
        )
        step = min(100, _round_part(total_ha)) if is_area else _round_part(limit["limit"])
        while abs(price) * step < 1e-3 and 10 * step <= (total_ha if is_area else abs(limit["limit"])):
            step *= 10
        effect = (
            f"{price * step:+.4f}" if abs(price * step) < 1 else f"{'+' * (price > 0)}{figure(price * step)}"
        )
        ends = {"may_fall": limit["may_fall"], "may_rise": limit["may_rise"]}
        ends = {
            key: end and end * (end > 1e-6 * step) for key, end in ends.items()
        }  # less is the solver's noise
        yield {**limit, **ends, "step": figure(step) + " ha" * is_area, "effect": effect.replace("-", "−")}


def _round_part(whole: float) -> float:
    return math.pow(10, math.floor(math.log10(abs(whole) / 10))) if whole else 1.0
