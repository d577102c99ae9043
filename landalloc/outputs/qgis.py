"""The QGIS project: which layers it has, in which groups."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from landalloc.gis.grid import crs_name
from landalloc.gis.maps import Map
from landalloc.gis.project import ProjectLayer, write_outlines, write_project
from landalloc.gis.styles import Classes
from landalloc.outputs.land_maps import Surveyed
from landalloc.outputs.tables import zone_rows
from landalloc.outputs.view import MOST_NAMED_ZONES, thinned, view_of, zone_numbers
from landalloc.results.summary import Summary
from landalloc.version import __version__

# The legend's groups, by how a file's name starts. Any other raster is a derived layer.
_GROUPS = {
    "Plan": ("land_use.", "change.", "current_use."),
    "Comparison": ("agreement.", "stability.", "margin.", "scenarios/"),
    "Erosion": ("erosion/",),
    "Capability": ("capability.", "cross."),
    "Suitability classes": ("classes/", "limiting/"),
    "Suitability": ("suitability/",),
    "Criteria and ranks": ("criteria/", "ranks/"),
    "Terrain": ("", "hillshade."),
}
_PLACES = [(group, start) for group, starts in _GROUPS.items() for start in starts]
_MAIN = ("land_use.", "classes/", "suitability/")  # the first of these is shown and printed
_MOST_RULES = 100  # in the table of the zones


def write_qgis(
    answer: Surveyed, summary: Summary, maps: Sequence[Map], vectors: Sequence[ProjectLayer], folder: Path
) -> None:
    land = answer.land
    inside, view = thinned(land, land.coverage.inside, 4000)
    outline = write_outlines(folder / "boundary.geojson", inside.astype(np.uint8), view, [{}])
    layers = [ProjectLayer("Plan", "boundary.geojson", "Boundary", outline, visible=True), *vectors]
    if zones := land.zones:
        numbers, view = thinned(land, zone_numbers(land), 4000)
        rows = zone_rows(summary, _MOST_RULES) or [{"zone": name} for name in zones.names]
        outline = write_outlines(folder / "zones.geojson", numbers, view, rows)._replace(
            label="zone", color="#6a1b9a"
        )
        layers.append(ProjectLayer("Plan", "zones.geojson", "Zones", outline, len(rows) <= MOST_NAMED_ZONES))
    main = next((each for start in _MAIN for each in maps if each.file.startswith(start)), None)
    for raster in sorted(maps, key=_place):
        group, visible = _PLACES[_place(raster)][0], raster is main or raster.file == "hillshade.tif"
        opacity = 0.8 if isinstance(raster.style, Classes) else 1.0  # so that the hillshade shows through
        layers.append(ProjectLayer(group, raster.file, raster.title, raster.style, visible, opacity))
    remark = "Some of the study's numbers are made up. " * bool(summary["given"]["made_up"])
    remark += f"Made with landalloc {__version__}. Grid: {crs_name(land.grid.crs)}."
    write_project(folder / "project.qgz", answer.study.name, remark, view_of(land), layers)


def _place(raster: Map) -> int:
    """Its place in the legend is that of the longest start that fits its name."""
    fitting = [at for at, (_, start) in enumerate(_PLACES) if raster.file.startswith(start)]
    return max(fitting, key=lambda at: len(_PLACES[at][1]))
