"""The QGIS project: which layers it has, in which groups."""

from collections.abc import Sequence
from pathlib import Path

from landalloc.gis.maps import Map
from landalloc.gis.project import ProjectLayer, write_outline, write_project
from landalloc.gis.styles import Classes
from landalloc.outputs.view import thinned, view_of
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


def write_qgis(answer: MapAnswer, maps: Sequence[Map], folder: Path) -> None:
    land = answer.land
    write_outline(folder / "boundary.geojson", *thinned(land, land.coverage.inside, 4000))
    layers = [ProjectLayer("Plan", "boundary.geojson", "Boundary", None, visible=True)]
    for raster in sorted(maps, key=_place):
        group, visible = _PLACES[_place(raster)][0], raster.file in ("land_use.tif", "hillshade.tif")
        opacity = 0.8 if isinstance(raster.style, Classes) else 1.0  # so that the hillshade shows through
        layers.append(ProjectLayer(group, raster.file, raster.title, raster.style, visible, opacity))
    write_project(folder / "project.qgz", answer.study.name, land.grid.crs, view_of(land).bounds, layers)


def _place(raster: Map) -> int:
    """Its place in the legend is that of the longest start that fits its name."""
    fitting = [at for at, (_, start) in enumerate(_PLACES) if raster.file.startswith(start)]
    return max(fitting, key=lambda at: len(_PLACES[at][1]))
