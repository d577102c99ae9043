"""The rasters of a plan, and which of all the rasters are written or drawn."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from landalloc.allocation.engine import margin
from landalloc.gis.maps import LOCKED_CLASS, UNALLOCATED, UNCHANGED, Map
from landalloc.gis.styles import Class, Ramp
from landalloc.outputs import land_maps
from landalloc.outputs.erosion import erosion_maps
from landalloc.outputs.land_maps import Surveyed, use_classes, use_codes
from landalloc.results.agreement import Agreement
from landalloc.results.legend import legend
from landalloc.runtime.strips import Array, Store, rows_of
from landalloc.solving.answer import MapAnswer
from landalloc.solving.placing import mola_ranking
from landalloc.vocabulary import NONE

_PALE_LOCKED = LOCKED_CLASS._replace(color="#dcdcdc")  # so that only what changes stands out


def requested(answer: Surveyed) -> Iterator[Map]:
    """Those that `[outputs]` asks for."""
    outputs = answer.study.outputs
    if isinstance(answer, MapAnswer):
        yield land_use(answer)
        if outputs.ranks:
            yield from _ranks(answer)
        if outputs.margin:
            lead = partial(margin, answer.placement)
            yield Map("margin.tif", "Lead over the runner-up", lead, Ramp(0, 0.25))
        if outputs.project:
            yield from _change(answer)
        if outputs.layers:
            yield from erosion_maps(answer)
    yield from land_maps.requested(answer)


def shown(answer: Surveyed) -> list[Map]:
    """The report's large maps, which it shows whether or not they are written."""
    of_the_land = [*land_maps.context(answer), *land_maps.capability(answer)]
    if not isinstance(answer, MapAnswer):
        return [*of_the_land, *land_maps.classes(answer)]
    return [land_use(answer), *_change(answer), *erosion_maps(answer), *of_the_land]


def land_use(answer: MapAnswer) -> Map:
    codes = partial(use_codes, answer.placement.labels, answer.land.coverage.status)
    return Map("land_use.tif", "Planned land use", codes, use_classes(answer, *_left_over(answer)), "uint8")


def shares(file: str, runs: str, agreement: Agreement | None) -> list[Map]:
    if not agreement or not agreement.runs:
        return []
    return [Map(file, f"Share of {runs} with the planned use", agreement.share(), Ramp(0, 1))]


def _left_over(answer: MapAnswer) -> list[Class]:
    return [UNALLOCATED] if answer.land.coverage.cells["open"] > answer.placement.problem.counts.sum() else []


def _change(answer: MapAnswer) -> Iterator[Map]:
    if (current := answer.land.problem.current) is not None:
        change = partial(_changes, answer.placement.labels, current, answer.land.coverage.status)
        classes = use_classes(answer, *_left_over(answer), UNCHANGED, locked=_PALE_LOCKED)
        yield Map("change.tif", "Change, by new use", change, classes, "uint8")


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


def _changes(labels: Store, current: Store, status: Store, rows: slice) -> Array:
    stays = (rows_of(labels, rows) == rows_of(current, rows)) & (rows_of(labels, rows) != NONE)
    return np.where(stays, np.uint8(UNCHANGED.code), use_codes(labels, status, rows))
