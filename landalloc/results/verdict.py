"""The audit in sentences. The report, the terminal and the warnings all say these same ones."""

import math

from landalloc.errors import figure, listing
from landalloc.results.summary import AllocationSummary, Audit, ErosionSummary, LimitValue, PlanSummary
from landalloc.vocabulary import MAX_MIN

_IN_FULL = 0.99995

AS_SATISFIED = 0.01
"""A map within this of its plan's satisfaction has lost nothing worth telling."""


def broken(found: Audit) -> dict[str, LimitValue]:
    limits = found["constraints"] | found["bounds"]
    return {name: limit for name, limit in limits.items() if not limit["holds"]}


def hard_limits(found: Audit, among: dict[str, LimitValue]) -> dict[str, LimitValue]:
    """Whatever is broken, and then the hard ones `among` these, the tightest first."""

    def room(name: str) -> float:
        value, limit = among[name]["value"], among[name]["limit"]
        return round(abs(value - limit) / (max(abs(value), abs(limit)) or 1.0), 3)

    hard = sorted((name for name, limit in among.items() if limit["tolerance"] is None), key=room)
    return broken(found) | {name: among[name] for name in hard}


def is_tied(allocation: AllocationSummary) -> bool:
    """Whether suitability decides almost nothing, so that being the best map means little."""
    return allocation["tied_share"] >= 0.9


def limit_text(limit: LimitValue) -> str:
    exact = limit["relation"] == "about" and not limit["tolerance"]
    leeway = f" (tolerance {figure(limit['tolerance'])})" if limit["tolerance"] else ""
    return f"{'exactly' if exact else limit['relation'].replace('_', ' ')} {figure(limit['limit'])}{leeway}"


def about_limits(allocation: AllocationSummary) -> str:
    """Nothing, if all of them hold."""
    misses = [
        f"{name} is {_beside(limit['value'], limit['limit'])}, and must be {limit_text(limit)}"
        for name, limit in broken(allocation).items()
    ]
    if not misses:
        return ""
    remedy = "No way was found to keep it with whole cells. Ease the limit a little, or use smaller cells."
    if allocation["averaged"]:
        remedy = (
            'The plan used average coefficients; allocation.method = "joint" plans with each cell\'s own.'
        )
    count = "a hard limit" if len(misses) == 1 else f"{len(misses):,} hard limits"
    return f"The map breaks {count}: {listing(misses, most=3, separator='; ')}. {remedy}"


def _beside(value: float, limit: float) -> str:
    """With enough digits to differ from the limit."""
    return figure(value) if figure(value) != figure(limit) else f"{value:,.10g}"


def about_goals(plan: PlanSummary, allocation: AllocationSummary | None) -> str:
    goals = allocation["goals"] if allocation else plan["goals"]
    if not goals:
        return ""
    met = sum(goal["membership"] > _IN_FULL for goal in goals.values())
    lowest = min(goal["membership"] for goal in goals.values())
    if allocation and allocation.get("searched"):
        how = "met in full" if met == len(goals) else f"at least {_floored(lowest)} satisfied"
        return f"It is the best map that a search found, with no proof, and every goal is {how}."
    if met == len(goals):
        return "Every goal is met in full."
    if plan["method"] not in MAX_MIN:
        return f"It meets {met} of {len(goals)} goals in full."
    sentence = f"Every goal is at least {_floored(lowest)} satisfied"
    planned = min(goal["membership"] for goal in plan["goals"].values())
    if allocation and (lowest < planned - AS_SATISFIED or not allocation["as_planned"]):
        cause = ", which used average coefficients" if allocation["averaged"] else ""
        return f"{sentence} on the map. It falls short of the plan{cause}."
    # The proof is of the lowest membership of all, which may be a fuzzy constraint's.
    if planned > plan["satisfaction"] + 1e-9 or (allocation and not allocation["proven"]):
        return f"{sentence}."
    caveat = ", but for rounding to cells" if allocation else ""
    return f"{sentence}, and no plan can do better for the worst-served one{caveat}."


def _floored(membership: float) -> str:
    return f"{math.floor(1000 * membership + 1e-6) / 1000:.1%}"


def about_edges(allocation: AllocationSummary) -> str:
    if (bound := allocation.get("unlike_pairs_bound")) is None:
        return ""
    pairs = allocation["unlike_pairs"]
    fewer = "fewer" if bound == pairs else f"fewer than {bound:,}"
    return f"{pairs:,} pairs of neighbours differ in use. It is proven that no map in the budget has {fewer}."


def about_joint(allocation: AllocationSummary) -> str:
    if allocation.get("searched"):
        return (
            "Sediment was routed again as the map changed, and its figures are those of the finished map. "
            "This is a search, not a proof: a better map may exist."
        )
    if "joint" not in allocation:
        return ""
    gap = max(allocation["joint"]["gap"] or 0, 1e-6)
    if allocation["proven"]:
        return f"The goals are proven within {gap:.4%} of the best, but for rounding to cells."
    if allocation["as_planned"]:
        return ""
    return f"Against the cell-by-cell best, the map gives up as much as {gap:.2%} of a goal."


def about_change(allocation: AllocationSummary) -> list[str]:
    """What vetoes force, what the least size of a piece costs, and what is proven of parcels."""
    said = []
    if forced := allocation.get("forced_out_ha"):
        said.append(
            f"Vetoes and masks force {figure(forced)} ha out of today's use. To let that land stay, set "
            "change.may_stay = true."
        )
    if best := allocation.get("cell_by_cell"):
        pairs = [(name, goal["value"], best["goals"][name]) for name, goal in allocation["goals"].items()]
        pairs.append(("total suitability", allocation["total_suitability"], best["total_suitability"]))
        pairs.append(("hectares of change", allocation["changed_ha"], best["changed_ha"]))
        costs = [
            f"{name} {figure(ours)} in place of {figure(theirs)}"
            + (f" ({ours / theirs - 1:+.2%})" if theirs > 0 else "")
            for name, ours, theirs in pairs
            if abs(ours - theirs) > 1e-4 * abs(theirs)
        ]
        said.append(
            f"The {'parcel-by-parcel' if 'parcels' in allocation else 'cell-by-cell'} best has "
            f"{pieces(best['pieces'])}. Beside it, this map "
            + (f"has {listing(costs, most=6)}." if costs else "gives up nothing.")
        )
    if (parcels := allocation.get("parcels")) and not allocation.get("searched"):
        said.append(
            "No answer in whole parcels is better by more than "
            f"{math.ceil(1e5 * (parcels['gap'] or 0) - 0.01) / 1e5:.3%}."
        )
    return said


def about_left_out(erosion: ErosionSummary) -> str:
    """Nothing, if the totals are of all the land inside the boundary."""
    today, planned = (
        loss and loss.get("left_out_ha") for loss in (erosion.get("today"), erosion.get("planned"))
    )
    if not planned:
        return ""
    area = f"{figure(planned)} ha" + (f" ({figure(today)} today)" if today not in (None, planned) else "")
    crossed = f" Sediment crosses it as if C were {erosion['default_c']:g}." if "default_c" in erosion else ""
    return (
        f"The totals of soil loss and sediment leave out {area} of land that is locked or unallocated and "
        f"has no C factor, or that has no data.{crossed} To count locked land, give erosion.biophysical or "
        "erosion.locked_c_factor."
    )


def pieces(count: int) -> str:
    return f"{count:,} piece{'s' * (count != 1)}"


def about_made_up(keys: list[str]) -> str:
    if not keys:
        return ""
    count = "One number is" if len(keys) == 1 else f"{len(keys)} numbers are"
    return f"{count} made up, so this is only an illustration: {listing(keys, most=4)}. Put in your own."
