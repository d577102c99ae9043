"""What a first study asks for: its uses, its goals, and the numbers that must be made up for them."""

import math
from collections import Counter
from typing import Any

import numpy as np

from landalloc.errors import listing
from landalloc.gis.styles import rgb
from landalloc.runtime.strips import Array
from landalloc.starter.cover import Group
from landalloc.starter.draft import Draft
from landalloc.starter.kinds import Kind, kind_of
from landalloc.starter.soil import Soil
from landalloc.starter.text import MadeUp

_CELLS_IN_A_PIECE = 4  # at least
_MOST_RAINFED_PROFIT = 300

REMARKS = {
    "format": "A first study, written by `landalloc init`. It runs as it is; then edit it and its sheet.",
    "tables": "Every MADE-UP number is in this sheet. The report says so until you have changed them.",
    "layers": "Paths are relative to this file. Slope is in percent, and soil depth in centimetres.",
    "land": 'Unclaimed classes are locked. For more: locked = [{ path = "roads.shp", buffer_m = 30 }]',
    "erosion": 'Soil loss by RUSLE. To follow it to the streams, choose "invest", and the method "joint".',
    "uses": (
        'A table for each use. To lock a class, add to [land]: locked = [{ of = "cover", codes = [3] }]\n'
        "A criterion's falls = [c, d] is 1 up to c and 0 from d; rises = [a, b] is 0 up to a and 1 from b.\n"
        "Add veto = true to bar the use where that is 0, and weight = 2 to make a criterion count double."
    ),
    "goals": "For suitability maps alone, delete all from here on, and the uses' min_ha and max_ha.",
    "allocation": "compactness_budget is the share of total suitability that is spent on larger patches.",
}


def by_steepness(draft: Draft, slope: Array) -> list[Group]:
    """Uses for land whose own are not known."""
    draft.guesses.append("With no --land-use, the uses are cropland, pasture and forest, from flat to steep.")
    thirds, groups = np.searchsorted(np.quantile(slope, [1 / 3, 2 / 3]), slope), []
    for third, name in enumerate(("cropland", "pasture", "forest")):
        here = thirds == third  # which on level land may be empty
        groups.append(Group(name, [], None, kind_of([name]), here if here.any() else ~here))
    return groups


def with_kinds(draft: Draft, groups: list[Group], slope: Array) -> list[tuple[Group, Kind]]:
    """A use that is not known by its name is more like a field, the flatter its land is."""
    steepness = np.argsort(np.argsort([np.median(slope[group.here]) for group in groups]))
    shares = (steepness / max(len(groups) - 1, 1)).tolist()
    unknown = (
        Kind("", "", float(f"{0.3 * 0.03**share:.1g}"), round(300 - 250 * share, -1)) for share in shares
    )
    if taken := [
        f"{group.name} for {group.kind.name.lower()}" for group in groups if group.kind and group.codes
    ]:
        draft.guesses.append(f"To make up C and profit, it took {listing(taken, most=12)}.")
    if others := [group.name for group in groups if not group.kind]:
        draft.guesses.append(f"C and profit for {listing(others, most=12)} are higher on flatter land.")
    return [(group, group.kind or kind) for group, kind in zip(groups, unknown, strict=True)]


def uses_of(
    draft: Draft, kinds: list[tuple[Group, Kind]], slope: Array, soil: Soil
) -> dict[str, dict[str, Any]]:
    uses, seen = {}, Counter[Kind]()
    for group, kind in kinds:
        use: dict[str, Any] = {}
        if kind.name and group.name.isupper() and len(group.name) == 4:  # a code of SWAT's
            use["label"] = f"{kind.name} ({group.name})"
        if color := group.color or _lighter(kind.color, seen[kind]):
            use["color"], seen[kind] = color, seen[kind] + 1
        use |= {"current_codes": group.codes, "min_ha": "80%"} if group.codes else {"min_ha": "15% of land"}
        if group.codes and kind.profit > _MOST_RAINFED_PROFIT:
            use["max_ha"] = "120%"
        if group.codes and (barer := [other.name for other, its in kinds if its.c_factor > kind.c_factor]):
            use["never_becomes"] = barer
        uses[group.name] = use | {"criteria": _criteria(kind, slope, soil)}
    if capped := [name for name, use in uses.items() if "max_ha" in use]:
        draft.guesses.append(f"{listing(capped)} may need water, and so may grow by a fifth at most.")
    draft.guesses.append(
        "The control points come from this land's own range: the higher a use's C, the flatter the land that "
        "it wants, and the more its profit, the deeper the soil."
    )
    return uses


def _lighter(color: str, steps: int) -> str:
    """So that several kinds of forest are all green. Nothing, when the shades have run out."""
    if not color or steps > 3:
        return ""
    return "#" + bytes(round(255 - (255 - part) * 0.7**steps) for part in rgb(color)).hex()


def _criteria(kind: Kind, slope: Array, soil: Soil) -> list[dict[str, Any]]:
    shelter = float(np.interp(math.log10(kind.c_factor), [-2.5, -0.5], [1, 0]))  # from forest to field
    gentle, steep = np.quantile(slope, [0.2 + 0.75 * shelter, 0.98])
    criteria: list[dict[str, Any]] = [{"layer": "slope", "falls": _points(gentle, steep * (1 + 2 * shelter))}]
    if soil.depth_cm is not None:
        shallow, deep = np.nanquantile(soil.depth_cm, [0.02, np.interp(kind.profit, [0, 600], [0.1, 0.8])])
        criteria.append({"layer": "soil", "rises": _points(shallow / 2, deep)})
    elif soil.classes:
        criteria.append({"layer": "soil", "classes": soil.classes})
    return criteria


def _points(low: float, high: float) -> list[float]:
    first, second = float(f"{low:.2g}"), float(f"{high:.2g}")
    return [first, max(second, first + 1)]


def numbers_of(kinds: list[tuple[Group, Kind]]) -> list[MadeUp]:
    numbers = [
        MadeUp(("erosion", "r"), 1000, "Rainfall erosivity R (MJ mm / ha h year)"),
        MadeUp(("erosion", "k"), 0.03, "Soil erodibility K (t ha h / ha MJ mm)"),
    ]
    for group, kind in kinds:
        numbers.append(MadeUp(("uses", group.name, "c_factor"), kind.c_factor, "Cover factor C (0 to 1)"))
        numbers.append(
            MadeUp(("uses", group.name, "per_ha", "profit"), kind.profit, "Profit (per ha and year)")
        )
    return numbers


def rules_of(draft: Draft, cell_ha: float) -> dict[str, Any]:
    allocation = {"allocation": {"method": "optimal", "compactness_budget": 0.005}}
    if "current_use" not in draft.land:
        draft.guesses.append(
            "The goals are the least sediment and the most profit, with 15% or more for each use."
        )
        return {
            "goals": {"sediment": {"unit": "t a year", "sense": "min"}, "profit": {"sense": "max"}},
            **allocation,
        }
    least_ha = max(_CELLS_IN_A_PIECE * cell_ha, 1.0)
    power = 10.0 ** math.floor(math.log10(least_ha))
    piece_ha = next(step * power for step in (1, 2, 5, 10) if step * power >= least_ha - 1e-9)
    draft.guesses.append(
        "The goals are 30% less sediment with no loss of profit. At most 10% of the land may change, in "
        f"pieces of {piece_ha:g} ha or more, never to a use with a higher C. Each keeps 80% of its area."
    )
    return {
        "goals": {
            "sediment": {"unit": "t a year", "at_most": "70%", "tolerance": "60%"},
            "profit": {"at_least": "100%", "tolerance": "10%"},
        },
        "constraints": {"change": {"at_most": "10% of land"}},
        "change": {"may_stay": True, "least": True, "min_piece_ha": piece_ha},
        **allocation,
    }
