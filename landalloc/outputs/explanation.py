"""One cell's working, as the `explain` command prints it."""

from landalloc.errors import listing
from landalloc.outputs.console import console, print_table
from landalloc.results.explain import CriterionWorking, Explanation, UseWorking

_SEDIMENT = {"soil_loss_t": "Soil loss, t", "delivery_ratio": "Share delivered", "export_t": "Export, t"}


def print_explanation(cell: Explanation) -> None:
    out, uses, title = console(), cell.get("uses", {}), cell["use"] or "no use"
    if zone := cell.get("zone"):
        title += f", zone {zone}"
    if today := cell.get("current_use"):
        title += f", today {today}"
    out.print(f"\nRow {cell['row']}, column {cell['column']}: {title}", style="bold")
    out.print(f"{cell['why']}\n")
    print_table(["Layer", "Value"], ([name, _exact(value)] for name, value in cell["layers"].items()))
    criteria = (
        [name, each["layer"], *_numbers(each)] for name, use in uses.items() for each in use["criteria"]
    )
    headings = ["Use", "Criterion", "Value", "Membership", "Weight", "Order weight", "Share of the score"]
    print_table(headings, criteria, most=2000)
    is_priced = bool(cell["use"]) or any(use["price"] for use in uses.values())
    words = ["Use", "Combined by", "Class", "Limited by"]
    scores = (
        [
            name,
            use["combine"],
            use["suitability_class"],
            use["limited_by"],
            *_standing(use, is_priced),
        ]
        for name, use in uses.items()
    )
    print_table([*words, "Suitability", "Price", "Sum", "Rank", "Last rank taken"], scores, 250, words)
    if sediment := cell.get("sediment"):
        maps = sediment.values()
        rows = [[title, *(_exact(each[key]) for each in maps)] for key, title in _SEDIMENT.items()]  # type: ignore[literal-required]
        rows += [
            [f"Effect on all export as {use}, t", *(f"{each['effects_t'][use]:+.6g}" for each in maps)]
            for use in uses
        ]
        print_table(["Sediment a year", *map(str.title, sediment)], rows, most=260)


def _exact(value: float | str | None) -> str:
    if value is None:
        return "no data"
    return value if isinstance(value, str) else f"{value:.6g}"


def _numbers(criterion: CriterionWorking) -> list[str]:
    of_owa = criterion.get("order_weight"), criterion.get("share")
    shown = map(_exact, (criterion["value"], criterion["membership"], criterion["weight"]))
    return [*shown, *("" if value is None else _exact(value) for value in of_owa)]


def _standing(use: UseWorking, is_priced: bool) -> list[str]:
    if use["barred_by"]:
        return [f"barred by {listing(use['barred_by'])}", "", "", "", ""]
    if "rank" in use:
        return [f"{use['suitability']:.4f}", "", "", f"{use['rank']:,}", f"{use['last_rank_taken']:,}"]
    score, price = use["suitability"], use["price"]
    return [f"{score:.4f}", *(f"{each:.4f}" * is_priced for each in (price, score + price)), "", ""]
