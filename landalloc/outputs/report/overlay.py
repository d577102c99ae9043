"""What is drawn over the report's maps: zones and pieces as SVG paths, in cells of the view."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from rasterio import features, warp

from landalloc.gis.grid import WGS84, Grid
from landalloc.land.land import Land
from landalloc.outputs.view import MOST_NAMED_ZONES, thinned, view_of, window_of, zone_numbers
from landalloc.runtime.strips import Array

if TYPE_CHECKING:
    from landalloc.results.works import Works

_MOST_BYTES = 250_000  # of the zones' outlines; and of the pieces'
_MOST_PIECES = 1000
_ANCHORS = 9  # along each side. Degrees are interpolated between them


class Overlay(NamedTuple):
    zones: str
    zone_labels: list[tuple[float, float, str]]  # in a drawing 1000 wide
    pieces: list[str]  # the first of the works list
    degrees: list[list[list[float]]]  # rows of longitude and latitude; none if the map has no CRS


def overlay_of(land: Land, works: Works | None) -> Overlay:
    zones, labels = _zones(land) if land.zones else ("", [])
    return Overlay(zones, labels, _pieces(land, works) if works else [], _degrees(view_of(land)))


def _zones(land: Land) -> tuple[str, list[tuple[float, float, str]]]:
    assert land.zones is not None
    (numbers, grid), view, names = thinned(land, zone_numbers(land), 1000), view_of(land), land.zones.names
    step, coarser = round(grid.cell_m[0] / view.cell_m[0]), 1
    while len(path := "".join(_traced(numbers[::coarser, ::coarser], step * coarser).values())) > _MOST_BYTES:
        coarser *= 2
    labels = []
    for number, name in enumerate(names if len(names) <= MOST_NAMED_ZONES else (), 1):
        if len(cells := np.argwhere(numbers == number)):
            row, col = (
                cells[np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin()] * step * 1000 / view.shape[1]
            )
            labels.append((round(col), round(row), name[:24]))
    return path, labels


def _pieces(land: Land, works: Works) -> list[str]:
    numbers = works.cells[window_of(land)]
    paths = list(_traced(np.where(numbers <= _MOST_PIECES, numbers, 0), 1).values())
    return paths[: np.searchsorted(np.cumsum([len(path) for path in paths]), _MOST_BYTES)]


def _traced(numbers: Array, step: int) -> dict[int, str]:
    """By each number above 0, in order."""
    rings: dict[int, list[str]] = {}
    for shape, number in features.shapes(np.ascontiguousarray(numbers, np.int32), numbers > 0):
        rings.setdefault(int(number), []).extend(_ring(ring, step) for ring in shape["coordinates"])
    return {number: "".join(rings[number]) for number in sorted(rings)}


def _ring(corners: Iterable[tuple[float, float]], step: int) -> str:
    points = [(int(x) * step, int(y) * step) for x, y in corners]
    moves = (f"h{b[0] - a[0]}" if a[1] == b[1] else f"v{b[1] - a[1]}" for a, b in pairwise(points[:-1]))
    return f"M{points[0][0]} {points[0][1]}{''.join(moves)}z"


def _degrees(view: Grid) -> list[list[list[float]]]:
    if view.crs is None:
        return []
    left, bottom, right, top = view.bounds
    x, y = np.meshgrid(np.linspace(left, right, _ANCHORS), np.linspace(top, bottom, _ANCHORS))
    longitude, latitude = warp.transform(view.crs, WGS84, x.ravel(), y.ravel())
    found = np.column_stack([np.unwrap(longitude, period=360), latitude]).round(6)
    return found.reshape(_ANCHORS, _ANCHORS, 2).tolist() if np.isfinite(found).all() else []
