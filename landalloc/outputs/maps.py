"""The rasters that a run can write or draw."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from landalloc.allocation.engine import margin
from landalloc.gis.maps import LOCKED_CLASS, UNALLOCATED, UNCHANGED, Map
from landalloc.gis.styles import GREYS, HEAT, Class, Classes, Ramp
from landalloc.gis.terrain import hillshade
from landalloc.land.coverage import Coverage
from landalloc.outputs.erosion import erosion_maps
from landalloc.results.agreement import Agreement
from landalloc.results.legend import file_names, legend
from landalloc.runtime.strips import Array, Store, rows_of
from landalloc.solving.answer import MapAnswer
from landalloc.solving.placing import mola_ranking
from landalloc.study.queries import eroding_dem
from landalloc.vocabulary import NONE

# A derived layer is written under its own name, which must not be one of these.
_RESERVED = ["land_use", "current_use", "change", "hillshade", "margin", "capability", "cross"]
_RESERVED += ["agreement", "stability"]
_PALE_LOCKED = LOCKED_CLASS._replace(color="#dcdcdc")  # so that only what changes stands out


def requested(answer: MapAnswer) -> Iterator[Map]:
    """Those that `[outputs]` asks for."""
    outputs, land = answer.study.outputs, answer.land
    yield land_use(answer)
    if outputs.suitability:
        yield from suitability(answer)
    if outputs.layers:
        yield from _derived(answer)
    if outputs.criteria:
        yield from _criteria(answer)
    if outputs.ranks:
        yield from _ranks(answer)
    if outputs.margin:
        yield Map("margin.tif", "Lead over the runner-up", partial(margin, answer.placement), Ramp(0, 0.25))
    if outputs.project:
        yield from _context(answer)
    yield from _capability(answer)
    if outputs.layers:
        yield from erosion_maps(answer)
    if cross := land.cross:
        style = _cross_classes(cross.breaks, cross.labels())
        yield Map("cross.tif", " by ".join(cross.layers), cross.codes, style, "uint8")


def shown(answer: MapAnswer) -> list[Map]:
    """The report's large maps, which it shows whether or not they are written."""
    return [land_use(answer), *_context(answer), *erosion_maps(answer), *_capability(answer)]


def use_classes(answer: MapAnswer, *others: Class, locked: Class = LOCKED_CLASS) -> Classes:
    classes = [Class(use["code"], use["label"], use["color"]) for use in legend(answer.study).values()]
    classes += others
    if answer.land.coverage.cells["locked"]:
        classes.append(locked)
    return Classes(classes)


def land_use(answer: MapAnswer) -> Map:
    codes = partial(_codes, answer.placement.labels, answer.land.coverage.status)
    return Map("land_use.tif", "Planned land use", codes, use_classes(answer, *_left_over(answer)), "uint8")


def suitability(answer: MapAnswer) -> list[Map]:
    scores, uses = answer.land.scored.scores, legend(answer.study).values()
    maps = []
    for at, use in enumerate(uses):
        file, title = f"suitability/{use['file']}.tif", f"Suitability: {use['label']}"
        maps.append(Map(file, title, partial(_plane, scores, at), Ramp(0, 1)))
    return maps


def shares(file: str, runs: str, agreement: Agreement | None) -> list[Map]:
    if not agreement or not agreement.runs:
        return []
    return [Map(file, f"Share of {runs} with the planned use", agreement.share(), Ramp(0, 1))]


def _left_over(answer: MapAnswer) -> list[Class]:
    return [UNALLOCATED] if answer.land.coverage.cells["open"] > answer.placement.problem.counts.sum() else []


def _context(answer: MapAnswer) -> Iterator[Map]:
    """What the project and the report show beside the plan."""
    land, status = answer.land, answer.land.coverage.status
    if (current := land.problem.current) is not None:
        today = partial(_codes, current, status)
        change = partial(_changes, answer.placement.labels, current, status)
        yield Map("current_use.tif", "Current land use", today, use_classes(answer), "uint8")
        classes = use_classes(answer, *_left_over(answer), UNCHANGED, locked=_PALE_LOCKED)
        yield Map("change.tif", "Change, by new use", change, classes, "uint8")
    dems = [layer.slope_of or layer.watershed_of for layer in answer.study.layers.values()]
    if dem := next(filter(None, dems), eroding_dem(answer.study)):
        shade = partial(hillshade, land.layers.elevation(dem).store, land.grid.cell_m)
        yield Map("hillshade.tif", "Hillshade", shade, Ramp(1, 255, GREYS), "uint8")


def _capability(answer: MapAnswer) -> Iterator[Map]:
    if answer.land.capable is not None:
        codes = partial(_codes, answer.land.capable, answer.land.coverage.status)
        classes = use_classes(answer, UNALLOCATED._replace(label="No rule fits"))
        yield Map("capability.tif", "Land capability", codes, classes, "uint8")


def _derived(answer: MapAnswer) -> Iterator[Map]:
    derived = {name: layer for name, layer in answer.study.layers.items() if not (layer.path or layer.of)}
    files = file_names([*_RESERVED, *derived])[len(_RESERVED) :]
    for (name, layer), file in zip(derived.items(), files, strict=True):
        low, high = answer.land.coverage.ranges.get(name, (0.0, 1.0))
        style = Ramp(low, high if low < high < math.inf else low + 1, HEAT)
        yield Map(f"{file}.tif", name, answer.land.layers.get(layer).__getitem__, style)


def _criteria(answer: MapAnswer) -> Iterator[Map]:
    factors = [(use, factor) for use, scorer in answer.land.scorers.items() for factor in scorer.factors]
    files = file_names(f"{use}_{factor.criterion.layer}" for use, factor in factors)
    for (use, factor), file in zip(factors, files, strict=True):
        strip = partial(_where_open, factor.membership, answer.land.coverage)
        yield Map(f"criteria/{file}.tif", f"{use}: {factor.criterion.layer}", strip, Ramp(0, 1))


def _ranks(answer: MapAnswer) -> Iterator[Map]:
    counts = answer.placement.problem.counts if answer.study.allocation.method == "mola" else None
    orders, bounds = mola_ranking(answer.study, answer.land, counts)
    for at, use in enumerate(legend(answer.study).values()):
        ranks, sizes = np.zeros(answer.land.grid.shape, np.uint32), np.diff(bounds[:, at])
        zone_starts = np.repeat(bounds[:-1, at], sizes)  # ranks begin anew in each zone
        ranks.flat[orders[at, : sizes.sum()]] = np.arange(sizes.sum()) - zone_starts + 1
        strip = partial(rows_of, answer.land.work.keep(ranks))
        style = Ramp(1, max(int(sizes.max()), 2), Ramp.colors[::-1])
        yield Map(f"ranks/{use['file']}.tif", f"Rank: {use['label']}", strip, style, "uint32")


def _codes(labels: Store, status: Store, rows: slice) -> Array:
    found = rows_of(labels, rows)
    return np.where(found == NONE, rows_of(status, rows), (found + 1).astype(np.uint8))


def _changes(labels: Store, current: Store, status: Store, rows: slice) -> Array:
    stays = (rows_of(labels, rows) == rows_of(current, rows)) & (rows_of(labels, rows) != NONE)
    return np.where(stays, np.uint8(UNCHANGED.code), _codes(labels, status, rows))


def _plane(stack: Store, index: int, rows: slice) -> Array:
    return np.asarray(stack)[index, rows]


def _where_open(strip: Callable[[slice], Array], coverage: Coverage, rows: slice) -> Array:
    return np.where(coverage.is_open(rows), strip(rows), np.float32(np.nan))


def _cross_classes(breaks: Sequence[Sequence[float]], labels: list[str]) -> Classes:
    """Two-way colours: redder along the first layer, and bluer along the second."""
    redder, bluer, classes = np.array([0.15, 0.6, 0.7]), np.array([0.7, 0.35, 0.1]), []
    for at, (first, second) in enumerate(product(*(np.linspace(0, 1, len(each) + 1) for each in breaks))):
        mix = 240 * (1 - first * redder) * (1 - second * bluer)
        classes.append(Class(at + 1, labels[at], "#" + bytes(mix.astype(np.uint8)).hex()))
    return Classes(classes)
