"""The QGIS project: which layers it has, in which groups."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from landalloc.gis.maps import Map
from landalloc.gis.project import ProjectLayer, write_outlines, write_project
from landalloc.gis.styles import Classes
from landalloc.land.coverage import Coverage
from landalloc.outputs.tables import zone_rows
from landalloc.outputs.view import thinned, view_of
from landalloc.results.summary import Summary
from landalloc.runtime.strips import Array, Store, rows_of
from landalloc.solving.answer import MapAnswer

# The legend's groups, by how a file's name starts. Any other raster is a derived layer.
_GROUPS = {
    "Plan": ("land_use.", "change.", "current_use."),
    "Comparison": ("agreement.", "stability.", "margin.", "scenarios/"),
    "Erosion": ("erosion/",),
    "Capability": ("capability.", "cross."),
    "Suitability": ("suitability/",),
    "Criteria and ranks": ("criteria/", "ranks/"),
    "Terrain": ("", "hillshade."),
}
_PLACES = [(group, start) for group, starts in _GROUPS.items() for start in starts]


_MOST_RULES = 100  # in the table of the zones


def write_qgis(
    answer: MapAnswer, summary: Summary, maps: Sequence[Map], vectors: Sequence[ProjectLayer], folder: Path
) -> None:
    land = answer.land
    inside, view = thinned(land, land.coverage.inside, 4000)
    outline = write_outlines(folder / "boundary.geojson", inside.astype(np.uint8), view, [{}])
    layers = [ProjectLayer("Plan", "boundary.geojson", "Boundary", outline, visible=True), *vectors]
    if zones := land.zones:
        numbers, view = thinned(land, partial(_zone_numbers, zones.cells, land.coverage), 4000)
        outline = write_outlines(folder / "zones.geojson", numbers, view, zone_rows(summary, _MOST_RULES))
        layers.append(
            ProjectLayer("Plan", "zones.geojson", "Zones, with their figures", outline._replace(label="zone"))
        )
    for raster in sorted(maps, key=_place):
        group, visible = _PLACES[_place(raster)][0], raster.file in ("land_use.tif", "hillshade.tif")
        opacity = 0.8 if isinstance(raster.style, Classes) else 1.0  # so that the hillshade shows through
        layers.append(ProjectLayer(group, raster.file, raster.title, raster.style, visible, opacity))
    write_project(folder / "project.qgz", answer.study.name, land.grid.crs, view_of(land).bounds, layers)


def _zone_numbers(zones: Store, coverage: Coverage, rows: slice) -> Array:
    return np.where(coverage.is_open(rows), rows_of(zones, rows) + 1, 0).astype(np.int32)


def _place(raster: Map) -> int:
    """Its place in the legend is that of the longest start that fits its name."""
    fitting = [at for at, (_, start) in enumerate(_PLACES) if raster.file.startswith(start)]
    return max(fitting, key=lambda at: len(_PLACES[at][1]))
