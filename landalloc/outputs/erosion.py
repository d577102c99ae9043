"""The maps of soil loss and export, each on a scale that fits its values."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from landalloc.gis.maps import Map
from landalloc.gis.styles import BETTER_TO_WORSE, HEAT, Class, Classes, Ramp
from landalloc.land.erosion import SoilLoss
from landalloc.land.land import Land
from landalloc.land.values import Values
from landalloc.outputs.view import thinned
from landalloc.runtime.strips import Array, Store, rows_of
from landalloc.solving.answer import MapAnswer

Strip = Callable[[slice], Array]
_SAMPLE_SIDE = 500


def erosion_maps(answer: MapAnswer) -> Iterator[Map]:
    land = answer.land
    if not land.shedding:
        return
    soil, both = land.shedding.soil, {"current": land.problem.current, "planned": answer.placement.labels}
    maps = {name: labels for name, labels in both.items() if labels is not None}
    yield from _compared(
        land, "", "soil loss", {name: partial(soil.under, each) for name, each in maps.items()}
    )
    if sediment := land.sediment:
        exports = {
            name: partial(_export, soil, each, sediment.delivery(land.work, each))
            for name, each in maps.items()
        }
        yield from _compared(land, "export_", "export to the streams", exports)
        style = Classes([Class(1, "Stream", "#0b5cad")])
        yield Map("erosion/streams.tif", "Streams", partial(_marks, sediment.streams.cells), style, "uint8")
    yield Map("erosion/ls.tif", "LS factor", soil.ls.__getitem__, _rising(_sample(land, soil.ls.__getitem__)))


def _compared(land: Land, prefix: str, what: str, strips: Mapping[str, Strip]) -> Iterator[Map]:
    """Today's and the plan's on one scale, and their difference."""
    style = _rising(np.concatenate([_sample(land, strip) for strip in strips.values()]))
    for name, strip in strips.items():
        yield Map(f"erosion/{prefix}{name}.tif", f"{name.title()} {what} (t/ha a year)", strip, style)
    if "current" in strips:
        strip = partial(_difference, strips["planned"], strips["current"])
        low, high = _span(_sample(land, strip))
        steps = _steps(low, high, len(BETTER_TO_WORSE) // 2)
        style = Ramp(-high, high, BETTER_TO_WORSE, (*(-step for step in steps[::-1]), 0.0, *steps))
        yield Map(f"erosion/{prefix}difference.tif", f"Change in {what} (t/ha a year)", strip, style)


def _sample(land: Land, strip: Strip) -> Array:
    values = np.abs(thinned(land, strip, _SAMPLE_SIDE)[0])
    return np.asarray(values[values > 0])


def _rising(values: Array) -> Ramp:
    steps = _steps(*_span(values), len(HEAT) - 1)
    return Ramp(0, steps[-1], HEAT, (0.0, *steps))


def _span(values: Array) -> tuple[float, float]:
    """The first and last step. Soil loss spans several powers of ten, and a few cells have most of it."""
    low, high = np.quantile(values, [0.3, 0.99]) if len(values) else (0.1, 1.0)
    return float(np.clip(low, high / 300, high / 4)), _rounded(float(high))


def _steps(low: float, high: float, count: int) -> list[float]:
    return [_rounded(float(step)) for step in np.geomspace(low, high, count)[:-1]] + [high]


def _rounded(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    nearest = min((1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10), key=lambda each: abs(math.log(each * power / value)))
    return float(f"{nearest * power:.2g}")


def _export(soil: SoilLoss, labels: Store, delivery: Values, rows: slice) -> Array:
    return np.asarray(soil.under(labels, rows) * delivery[rows])


def _difference(new: Strip, old: Strip, rows: slice) -> Array:
    return np.asarray(new(rows) - old(rows))


def _marks(cells: Store, rows: slice) -> Array:
    return rows_of(cells, rows).astype(np.uint8)
