"""The outputs of a study that has a map."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from landalloc.gis.maps import Map
from landalloc.gis.project import ProjectLayer
from landalloc.gis.writing import write_map, write_maps
from landalloc.outputs import land_maps, maps
from landalloc.outputs.land_maps import Surveyed
from landalloc.outputs.qgis import write_qgis
from landalloc.outputs.report.atlas import Atlas, atlas_of
from landalloc.results.cautions import about_polygons
from landalloc.results.summarise import Summariser
from landalloc.results.summary import Summary
from landalloc.runtime.strips import Array
from landalloc.solving.answer import MapAnswer

if TYPE_CHECKING:
    from landalloc.results.works import Works


class MapWriter:
    def __init__(self, answer: Surveyed) -> None:
        self._answer, self._scenarios = answer, list[Map]()

    def write_scenario(self, answer: MapAnswer, name: str, file: str, folder: Path) -> None:
        raster = replace(maps.land_use(answer), file=f"scenarios/{file}.tif", title=name)
        write_map(answer.land.work, answer.land.grid, raster, folder)
        self._scenarios.append(raster.as_written())

    def write(self, summary: Summary, summariser: Summariser | None, folder: Path) -> Atlas | None:
        """Returns the pictures for the report, if there is to be one. A plan comes with its `summariser`."""
        answer, land, outputs = self._answer, self._answer.land, self._answer.study.outputs
        shares, works = list[Map](), summariser.works if summariser else None
        if summariser:
            shares += maps.shares("agreement.tif", "scenarios", summariser.agreement)
            shares += maps.shares("stability.tif", "shaken runs", summariser.stability)
        rasters = [*maps.requested(answer), *shares]
        write_maps(land.work, land.grid, rasters, folder)
        vectors = _write_vectors(answer, summary, works, folder) if isinstance(answer, MapAnswer) else []
        if outputs.project:
            write_qgis(answer, summary, rasters + self._scenarios, vectors, folder)
        if not outputs.report:
            return None
        thumbnails = land_maps.suitability(answer)
        if isinstance(answer, MapAnswer):
            thumbnails += land_maps.classes(answer)
        return atlas_of(land, maps.shown(answer) + shares, thumbnails, works)

    def held(self, written: bool) -> dict[str, Callable[[], Array]]:
        """The arrays that outlive the run: those in memory anyway, and the map if no file has it."""
        answer, held = self._answer, dict[str, Callable[[], Array]]()
        rows = slice(0, answer.land.grid.shape[0])
        if isinstance(answer.land.scored.scores, np.ndarray):
            held |= {raster.file: partial(raster.strip, rows) for raster in land_maps.suitability(answer)}
        if isinstance(answer, MapAnswer) and (held or not written):
            held["land_use.tif"] = partial(np.asarray, maps.land_use(answer).strip(rows))
        return held


def _write_vectors(
    answer: MapAnswer, summary: Summary, works: Works | None, folder: Path
) -> list[ProjectLayer]:
    if answer.study.outputs.polygons and not about_polygons(answer, summary["allocation"]):
        from landalloc.outputs.polygons import write_land_use  # with geopandas

        write_land_use(answer, folder)
    if not (works or answer.land.parcels):
        return []
    from landalloc.outputs.shapes import write_shapes  # likewise

    return list(write_shapes(answer, summary, works, folder))
