"""The files that a study's layers come from, and the working grid. No raster cell is read here."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from landalloc.errors import InputError, suggestion
from landalloc.gis.grid import Bounds, Grid, crs_name, moved, parse_crs, working_grid
from landalloc.gis.rasters import NotARaster, Raster
from landalloc.study.document import Key, format_key
from landalloc.study.faults import Fault, StudyError
from landalloc.study.layers import LandOptions, Layer
from landalloc.study.notes import Notes
from landalloc.study.queries import sources
from landalloc.study.schema import Study

if TYPE_CHECKING:
    from landalloc.gis.vectors import Vector


class Files:
    def __init__(self, study: Study, notes: Notes, earlier: Files | None = None) -> None:
        """Files that are open in `earlier` are not opened again."""
        self.study, self.notes = study, notes
        self._keys: dict[Layer, Key] = {}
        for key, source in sources(study):
            self._keys.setdefault(self.layer(source), key)
        opened = earlier.opened if earlier else {}
        self.opened: dict[Layer, Raster | Vector] = {key: opened[key] for key in opened if key in self._keys}

    def layer(self, source: str | Layer) -> Layer:
        if isinstance(source, Layer):
            return source
        return self.study.layers.get(source) or Layer(path=source)

    def paths(self) -> list[Path]:
        return [Path(path) for file in self.opened.values() for path in file.files]

    def key(self, layer: Layer) -> Key:
        return self._keys.get(layer, ("layers",))

    def name(self, source: str | Layer) -> str:
        return format_key(self.key(self.layer(source)))

    def lineage(self, source: str | Layer) -> tuple[Layer, ...]:
        """A layer, the one that it is made from, and so on down to a file."""
        layer = self.layer(source)
        return (layer,) if layer.path else (layer, *self.lineage(layer.source[1]))

    def root(self, source: str | Layer) -> Layer:
        return self.lineage(source)[-1]

    def open(self, layer: Layer) -> Raster | Vector:
        if layer not in self.opened:
            with self.notes.blaming(self.key(layer)):
                file = self._open(layer)
                self.opened[layer] = file.with_crs(parse_crs(layer.crs)) if layer.crs else file
        return self.opened[layer]

    def vector(self, source: str | Layer) -> Vector | None:
        """The file that a layer comes from, if it is not a raster."""
        file = self.open(self.root(source))
        return None if isinstance(file, Raster) else file

    def _open(self, layer: Layer) -> Raster | Vector:
        path = self.notes.origin.locate(layer.path or "")
        if not path.exists():
            nearby = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggestion(path.name, nearby) if nearby else ""
            remedy = hint if hint.startswith("Did") else "Correct the path; it is relative to the study file."
            raise InputError(f"{layer.path} does not exist (looked in {path.parent}). {remedy}")
        try:
            raster = replace(Raster.open(path, layer.band, layer.layer), nodata=layer.nodata)
        except NotARaster as as_raster:
            from landalloc.gis.vectors import NotAVector, Vector

            try:
                vector = Vector.open(path, layer.layer, layer.field, layer.encoding)
            except NotAVector as as_vector:
                named_as_vector = path.suffix.lower() in (".shp", ".gpkg", ".geojson", ".kml")
                cause = str(as_vector if named_as_vector else as_raster).split(";")[0].rstrip(".")
                raise InputError(
                    f"{layer.path} is not a raster or vector that can be read ({cause}). "
                    "Check that it opens in QGIS, and that the files that belong beside it are there."
                ) from None
            if vector.repaired:
                self.notes.note(f"{self.name(layer)}: repaired {vector.repaired:,} invalid shape(s).")
            return vector
        if layer.field:
            raise InputError(
                f"{layer.path} is a raster, which has no field. Use band, or lookup with a table."
            )
        return raster

    def bounds(self, layer: str | Layer, grid: Grid) -> Bounds:
        """The extent of a layer's file in the grid's CRS; NaN if it has no shapes."""
        file = self.open(self.root(layer))
        if isinstance(file, Raster):
            return moved(file.grid.bounds, file.crs, grid.crs)
        return moved(file.bounds, file.crs, grid.crs) if len(file.shapes) else (math.nan,) * 4

    def apart(self, layer: str | Layer, grid: Grid) -> str:
        span = "x {0:,.0f} to {2:,.0f}, y {1:,.0f} to {3:,.0f}".format
        its, ours = span(*self.bounds(layer, grid)), span(*grid.bounds)
        return (
            f"{self.root(layer).path} does not overlap the grid: it covers {its}, and the grid {ours}. Check "
            "that it is the right file, and correct a wrong CRS with the crs key."
        )

    def check(self) -> None:
        """Open every file, and report all that cannot be opened or placed."""
        faults: list[Fault] = []
        for layer in self._keys:
            try:
                if layer.path:
                    self.open(layer)
                faults += self._missing_beside(layer)
            except StudyError as error:
                faults += error.faults
        faults += self._unplaced()
        if faults:
            raise StudyError(faults, self.notes.origin)

    def _missing_beside(self, layer: Layer) -> Iterator[Fault]:
        for key, path in {"lookup": layer.lookup and layer.lookup.table.path, "outlet": layer.outlet}.items():
            if not isinstance(path, str) or path in self.study.layers:
                continue
            if not self.notes.origin.locate(path).is_file():
                yield Fault((*self.key(layer), key), f": {path} does not exist. Correct the path.")

    def _unplaced(self) -> list[Fault]:
        remedy = 'Give it with the crs key, as in {{ path = "{}", crs = "EPSG:32639" }}.'.format
        faults, grids = [], [file.grid for file in self.opened.values() if isinstance(file, Raster)]
        one_grid = all(grid.shape == grids[0].shape and grid.offset_in(grids[0]) == (0, 0) for grid in grids)
        on_a_plane = one_grid and not any(file.crs for file in self.opened.values())
        for layer, file in self.opened.items():
            if isinstance(file, Raster):
                reach = max(map(abs, file.grid.bounds))
            else:
                reach = max(map(abs, file.bounds)) if len(file.shapes) else 0
            degrees = reach <= 361
            if file.crs is None and not on_a_plane:
                fault = "has no CRS, so it cannot be lined up with the other layers"
            elif file.crs is None and degrees and isinstance(file, Raster) and file.grid.cell_m[0] < 0.1:
                fault = "has no CRS, and its cells look like degrees (EPSG:4326), not metres"
            elif file.crs is not None and file.crs.is_geographic and not degrees:
                fault = f"is said to be in degrees, but its coordinates reach {reach:,.0f}"
            else:
                continue
            faults.append(Fault(self.key(layer), f": {layer.path} {fault}. {remedy(layer.path)}"))
        return faults

    def grid(self, land: LandOptions) -> Grid:
        file = self.open(self.root(land.grid))
        with self.notes.blaming(("land", "crs" if land.crs else "grid")):
            if not isinstance(file, Raster):
                raise InputError("It is a vector, which has no grid. Name a raster, such as the DEM.")
            if file.crs is None:
                if land.crs:
                    raise InputError("The layers have no CRS to be moved from. Give each its own crs key.")
                self.notes.warn(
                    "No layer has a CRS. They share one grid, whose units are taken to be metres.", minor=True
                )
            focus = self.bounds(land.boundary, file.grid) if land.boundary else None
            focus = focus if focus and all(map(math.isfinite, focus)) else None
            crs = parse_crs(land.crs) if land.crs else None
            grid, reason = working_grid(file.grid, crs, land.cell_size_m, focus)
        if reason:
            self.notes.note(
                f"{self.name(land.grid)} {reason}, so the working grid is {grid.shape[0]:,} by "
                f"{grid.shape[1]:,} cells of {grid.cell_m[0]:.4g} m in {crs_name(grid.crs)}."
            )
        if (error := grid.distortion()[0]) > 0.01:
            self.notes.warn(
                f"land.crs misstates areas here by up to {error:.1%}. Leave it out to get true hectares."
            )
        return grid
