"""What a study gives and nothing in it uses. That may be meant, so each is only noted."""

from collections.abc import Iterator, Sequence

from landalloc.errors import listing
from landalloc.study.layers import Layer
from landalloc.study.queries import amounts, factor_layers, sources, statements, summed, varying_layers
from landalloc.study.sections import Sections


def unused_parts(studies: Sequence[Sections]) -> Iterator[str]:
    """For a study and its scenarios: what any of them uses is used."""
    first, *others = (dict(_unused(study)) for study in studies)
    by_reason: dict[str, list[str]] = {}
    for part, reason in first.items():
        if all(part in other for other in others):
            by_reason.setdefault(reason, []).append(part)
    for reason, parts in by_reason.items():
        yield f"Left out {listing(parts, most=8)}: {reason}."


def _unused(study: Sections) -> Iterator[tuple[str, str]]:
    used_up = {summed(key, rule) for key, rule in statements(study)}
    used_up |= {name.partition(".")[0] for name in used_up} | study.change.per_ha.keys()  # the works list
    if study.water:
        used_up.add("water")  # which the report shows
    for key, entry in amounts(study):
        for name in entry.per_ha:
            from_a_sheet = key in study.origin.cells  # whose column has had its warning
            if name not in used_up and not from_a_sheet:
                yield f"per_ha.{name}", "no goal or constraint sums that"
    grown = {crop for use in study.uses.values() for crop in use.crops}
    yield from ((f"crops.{crop}", "no use grows that") for crop in study.crops if crop not in grown)

    lacking = {} if study.erosion else {"c_factor": "[erosion]"}
    if not study.land:
        lacking |= dict.fromkeys(("criteria", "only_in", "not_in", "never_becomes"), "[land]")
    if not (study.land and study.land.current_use):
        lacking["current_codes"] = "land.current_use"
    for field, section in lacking.items():
        if any(use.given(field) for use in study.uses.values()):
            yield f"the uses' {field}", f"the study has no {section}"
    used = _used_layers(study) if study.land else set()
    reason = "nothing uses that" if study.land else "the study has no [land]"
    yield from ((f"layers.{name}", reason) for name in study.layers if name not in used)


def _used_layers(study: Sections) -> set[str | float | None]:
    used: set[str | float | None] = {source for _, source in sources(study) if isinstance(source, str)}
    used |= {criterion.layer for use in study.uses.values() for criterion in use.criteria}
    used |= {*varying_layers(study), *study.capability.cross}
    used |= {name for rule in study.capability.rules for name in rule.where}
    used |= {name for name, layer in study.layers.items() if not (layer.path or layer.of)}  # it is an output
    outlets = (layer.outlet for _, layer in sources(study) if isinstance(layer, Layer))
    used |= {outlet for outlet in outlets if isinstance(outlet, str)}
    used |= {*factor_layers(study).values()}
    return used | ({study.erosion.dem, study.erosion.r, study.erosion.k} if study.erosion else set())
