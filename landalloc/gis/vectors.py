"""Any vector that GDAL reads, repaired and burnt into the working grid."""

import threading
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import geopandas
import numpy as np
import pyogrio
import shapely
from rasterio import features
from rasterio.crs import CRS

from landalloc.errors import InputError, suggestion
from landalloc.gis.grid import Bounds, Grid, moved
from landalloc.runtime.strips import Array, Store, Workspace

# rasterio edits the warning filters while it burns, which threads must not share.
_ONE_AT_A_TIME = threading.Lock()


class NotAVector(InputError):
    pass


@dataclass(frozen=True, eq=False)
class Vector:
    shapes: Array  # of shapely geometries
    values: Array | None  # one field: floats with NaN for none, or text with None
    crs: CRS | None
    fields: tuple[str, ...]
    repaired: int
    files: tuple[str, ...]

    @classmethod
    def open(
        cls, path: Path, layer: str | None = None, field: str | None = None, encoding: str | None = None
    ) -> Self:
        address = _address(path)
        try:
            with warnings.catch_warnings(action="ignore"):
                layers = [name for name, geometry in pyogrio.list_layers(address) if geometry]
            if not layers:
                raise NotAVector("it holds no shapes")
            if layer not in layers and (layer is not None or len(layers) > 1):
                raise InputError(
                    f"{path.name} needs layer to name one of its layers. {suggestion(layer or '', layers)}"
                )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about rings and measures, which are mended below
                layer = layer or layers[0]
                table = geopandas.read_file(address, layer=layer, encoding=encoding, on_invalid="fix")
        except (
            pyogrio.errors.DataSourceError,
            pyogrio.errors.DataLayerError,
            LookupError,
            UnicodeError,
        ) as error:
            raise NotAVector(str(error)) from None
        table = table[~(table.geometry.isna() | table.geometry.is_empty)]
        fields = tuple(name for name in table.columns if name != table.geometry.name)
        values = None
        if field is not None:
            alike = [name for name in fields if name.casefold() == field.casefold()]
            matches = [field] if field in fields else alike
            if not matches:
                raise InputError(f"{path.name} has no field {field}. {suggestion(field, fields)}")
            column = table[matches[0]]
            if column.dtype.kind in "biuf":
                values = column.to_numpy(float, na_value=np.nan)
            else:
                cells = zip(column, column.isna(), strict=True)
                values = np.array([None if gap else str(cell) for cell, gap in cells], object)
        shapes = shapely.force_2d(table.geometry.to_numpy())
        broken = ~shapely.is_valid(shapes)
        shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
        placed = table.crs is not None and (table.crs.is_projected or table.crs.is_geographic)
        crs = CRS.from_wkt(table.crs.to_wkt()) if placed and "Undefined" not in table.crs.name else None
        siblings = [path.with_suffix(ending) for ending in (".dbf", ".prj") if path.suffix.lower() == ".shp"]
        files = tuple(str(file) for file in (path, *siblings) if file.is_file())
        return cls(shapes, values, crs, fields, int(broken.sum()), files)

    def with_crs(self, crs: CRS) -> Self:
        return replace(self, crs=crs)

    @property
    def bounds(self) -> Bounds:
        left, bottom, right, top = shapely.total_bounds(self.shapes)
        return left, bottom, right, top

    @property
    def has_area(self) -> bool:
        return bool((shapely.get_dimensions(self.shapes) == 2).any())

    def share_outside(self, grid: Grid) -> float:
        """Of the polygons' area, roughly."""
        frame = shapely.segmentize(shapely.box(*grid.bounds), max(grid.shape) * grid.transform.a / 20)
        if self.crs is not None and grid.crs is not None:
            frame = geopandas.GeoSeries([frame], crs=grid.crs.to_wkt()).to_crs(self.crs.to_wkt())[0]
        whole = shapely.area(self.shapes).sum()
        if not whole or not frame.is_valid:
            return 0.0
        return float(1 - shapely.area(shapely.intersection(self.shapes, frame)).sum() / whole)

    def on(self, grid: Grid, reach_m: float = 0.0) -> Array:
        """The shapes in the grid's CRS. Those far from it are emptied, as they may not project at all."""
        if self.crs is None or grid.crs is None or self.crs == grid.crs:
            return self.shapes
        pad = max(grid.shape) // 2 + int(reach_m / min(grid.cell_m)) + 1
        around = moved(grid.part(*grid.window(grid.bounds, pad)).bounds, grid.crs, self.crs)
        shapes = self.shapes
        if np.isfinite(around).all():
            shapes = shapely.intersection(shapes, shapely.box(*around))
        shapes = shapely.segmentize(shapes, 0.005 if self.crs.is_geographic else 500)  # straight edges bend
        series = geopandas.GeoSeries(shapes, crs=self.crs.to_wkt())
        projected: Array = series.to_crs(grid.crs.to_wkt()).to_numpy()
        return projected

    def burnt(self, work: Workspace, grid: Grid, values: Array, reach_m: float = 0.0) -> Store:
        """Each shape's value on its cells, and NaN elsewhere."""
        return _burnt(work, grid, self.on(grid, reach_m), values, np.nan)

    def mask(self, work: Workspace, grid: Grid, buffer_m: float, widened: bool) -> Store:
        shapes = self.on(grid, buffer_m)
        if buffer_m or widened:
            shapes = _widened(shapes, buffer_m / grid.unit_m)
        return _burnt(work, grid, shapes, np.ones(len(shapes), np.float32), 0.0)


def _address(path: Path) -> str:
    """A zipped shapefile may sit in a folder inside its archive."""
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".shp")]
        if len(folders := {name.rpartition("/")[0] for name in names if "__MACOSX" not in name}) == 1:
            return f"/vsizip/{{{path}}}/{folders.pop()}"
    return str(path)


def _widened(shapes: Array, distance: float) -> Array:
    """The shapes and their buffers, and a point in each, so that the smallest still marks its cell."""
    shapes = shapes[~shapely.is_empty(shapes)]
    extra = shapely.buffer(shapes, distance, quad_segs=16) if distance else shapely.point_on_surface(shapes)
    return np.concatenate([shapes, extra])


def _burnt(work: Workspace, grid: Grid, shapes: Array, values: Array, background: float) -> Store:
    """Polygons take the cells whose centres they hold; where shapes overlap, the later one wins."""
    store, (west, south, east, north) = work.empty(grid.shape, values.dtype), shapely.bounds(shapes).T

    def burn(rows: slice) -> None:
        band = grid.part(rows)
        left, bottom, right, top = band.bounds
        near = (west <= right) & (east >= left) & (south <= top) & (north >= bottom)
        cells = np.full(band.shape, background, values.dtype)
        if near.any():
            _rasterize(shapes[near], values[near], cells, band)
        store[rows] = cells

    work.each(burn, grid.bands())
    return store


def _rasterize(shapes: Array, values: Array, cells: Array, grid: Grid) -> None:
    """A function of its own, since a step that holds a lock cannot be sent to a cluster."""
    with _ONE_AT_A_TIME:
        features.rasterize(zip(shapes, values.tolist(), strict=True), out=cells, transform=grid.transform)


def write_polygons(
    path: Path, layer: str, shapes: Sequence[Any], columns: dict[str, Any], crs: CRS | None
) -> None:
    table = geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=crs.to_wkt() if crs else None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a missing CRS, which the run has already reported
        table.to_file(path, layer=layer, driver="GPKG", VERSION="1.2")  # older QGIS warns of newer ones
