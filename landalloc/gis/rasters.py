"""Any raster that GDAL reads, as numbers on the working grid with NaN for no data."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import rasterio
from affine import Affine
from rasterio.crs import CRS
from rasterio.enums import MaskFlags, Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import MemoryFile
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from landalloc.errors import InputError, suggestion
from landalloc.gis.grid import Grid, moved
from landalloc.runtime.strips import Array, Store

_DATA_FILES = {".rdc": ".rst", ".sgrd": ".sdat", ".hdr": ".bil"}  # people often name the header
_READ_FROM_THE_TOP = {"AAIGrid", "GRASSASCIIGrid", "GSAG", "XYZ", "USGSDEM"}  # text
_READ_FROM_THE_TOP |= {"PNG", "JPEG", "netCDF", "HDF5Image"}
_USUAL_NODATA = (-9999.0, -32768.0, -32767.0, -99999.0, -999999.0, -2147483648.0)
_PLANE = CRS.from_epsg(3857)  # stands on both sides when a raster with no CRS is resampled
_FINEST = 8  # a file finer than this many cells per working cell is thinned as it is read


class NotARaster(InputError):
    pass


@dataclass(frozen=True)
class Raster:
    """One band of a file, as its header describes it."""

    path: str
    band: int
    grid: Grid
    dtype: str
    scale: float
    offset: float
    unit: str
    driver: str
    files: tuple[str, ...]
    nodata: float | None = None  # the study's, beside any that the file declares

    @classmethod
    def open(cls, path: Path, band: int | None = None, variable: str | None = None) -> Self:
        if suffix := _DATA_FILES.get(path.suffix.lower()):
            spellings = path.with_suffix(suffix), path.with_suffix(suffix.upper())
            path = next(filter(Path.exists, spellings), path)
        address = f"/vsizip/{{{path}}}" if path.suffix.lower() == ".zip" else str(path)
        with _opened(address) as file:
            parts = {part.rsplit(":", 1)[-1].strip("/"): part for part in file.subdatasets}
            if parts and (variable is not None or not file.count):
                if variable not in parts:
                    raise InputError(
                        f"{path.name} holds several rasters. Name one with layer. "
                        f"{suggestion(variable or '', parts)}"
                    )
                address = parts[variable]
        with _opened(address) as file:
            ambiguous = band is None and file.count > 1 and MaskFlags.alpha not in file.mask_flag_enums[0]
            if ambiguous or (band or 1) > file.count:
                raise InputError(
                    f"{path.name} has {file.count} band(s). Choose one with band, from 1 to {file.count}."
                )
            if file.transform.is_identity or not file.transform.determinant:
                raise InputError(
                    f"{path.name} does not say where it lies. Georeference it, or put its world file beside "
                    "it."
                )
            at, placed = (band or 1) - 1, file.crs and (file.crs.is_projected or file.crs.is_geographic)
            if file.dtypes[at].startswith("complex"):
                raise InputError(f"{path.name} holds complex numbers. Give a raster of plain values.")
            return cls(
                path=address,
                band=at + 1,
                grid=Grid(file.crs if placed else None, file.transform, file.shape),
                dtype=file.dtypes[at],
                scale=file.scales[at],
                offset=file.offsets[at],
                unit=(file.units[at] or "").lower(),
                driver=file.driver,
                files=(str(path), *file.files),
            )

    @property
    def crs(self) -> CRS | None:
        return self.grid.crs

    def with_crs(self, crs: CRS) -> Self:
        return replace(self, grid=replace(self.grid, crs=crs))

    def cells_per_cell(self, grid: Grid) -> float:
        """How many of this file's cells lie along one side of a working cell."""
        middle = grid.part(*(slice(size // 2, size // 2 + 1) for size in grid.shape))
        rows, cols = self.grid.window(moved(middle.bounds, grid.crs, self.crs), pad=1)
        return grid.ground_cell_m() / self.grid.part(rows, cols).ground_cell_m()

    def jobs(self, grid: Grid) -> list[list[slice]]:
        """The bands of `grid` in lots that can be read side by side."""
        return [grid.bands()] if self.driver in _READ_FROM_THE_TOP else [[band] for band in grid.bands()]

    def copy_to(
        self, store: Store, grid: Grid, method: str | None, classes: bool, bands: Sequence[slice]
    ) -> set[float]:
        """Write bands of `grid`, unresampled if `method` is None. Returns the undeclared nodata met."""
        undeclared: set[float] = set()
        try:
            with rasterio.open(self.path) as file:
                reader = _Reader(self, file, store.dtype, classes, undeclared)
                for rows in bands:
                    band = grid.part(rows)
                    store[rows] = reader.warped(band, method) if method else reader.cut(band)
        except RasterioError as error:
            cause = error.__cause__ or error
            raise InputError(
                f"{self.path} is damaged or cut short ({cause}). Copy or export it again."
            ) from None
        return undeclared


def _opened(address: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            return rasterio.open(address)
    except RasterioError as error:
        raise NotARaster(str(error)) from None


@dataclass
class _Reader:
    raster: Raster
    file: Any
    dtype: np.dtype[Any]
    classes: bool
    undeclared: set[float]

    def read(self, rows: slice, cols: slice, thinning: int = 1) -> Array:
        """Gaps are found here, before any interpolation can smear them into their neighbours."""
        raster, window = self.raster, Window.from_slices(rows, cols)
        shape = (-(-window.height // thinning), -(-window.width // thinning))
        raw = self.file.read(raster.band, window=window, out_shape=shape)
        if self.file.mask_flag_enums[raster.band - 1] == [MaskFlags.all_valid]:
            gaps = np.zeros(shape, bool)
        else:
            gaps = self.file.read_masks(raster.band, window=window, out_shape=shape) == 0
        with np.errstate(over="ignore"):
            if raster.nodata is not None:
                gaps |= raw == (
                    raw.dtype.type(raster.nodata) if raw.dtype.kind == "f" else np.float64(raster.nodata)
                )
            values: Array = raw.astype(self.dtype, copy=False)
        np.copyto(values, np.nan, where=gaps)
        low, high = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
        suspects = list(_USUAL_NODATA)
        # The type's highest value is no data only if it stands alone: a map may well be scaled up to it.
        at_ceiling = raster.dtype in ("int16", "uint16") and high == np.iinfo(raw.dtype).max
        if at_ceiling and not self.classes and not ((values > high / 2) & (values < high)).any():
            suspects.append(high)
        for value in suspects:
            if low <= value <= high and (found := values == value).any():
                values[found] = np.nan
                self.undeclared.add(value)
        if max(-low, high) > 1e30:
            values[np.abs(values) > 1e30] = np.nan
        if (raster.scale, raster.offset) != (1, 0):
            values = (values * np.float64(raster.scale) + raster.offset).astype(self.dtype)
        if self.classes and raw.dtype.kind == "f":
            np.copyto(values, values.round(), where=np.abs(values - values.round()) < 1e-3)
        return values

    def cut(self, grid: Grid) -> Array:
        rows, cols = self.raster.grid.window(grid.bounds)
        top, left = grid.offset_in(self.raster.grid) or (rows.start, cols.start)
        height, width = grid.shape
        rows, cols = self.raster.grid.clipped(slice(top, top + height), slice(left, left + width))
        if (rows.stop - rows.start, cols.stop - cols.start) == grid.shape:
            return self.read(rows, cols)
        values = np.full(grid.shape, np.nan, self.dtype)
        if rows.stop > rows.start and cols.stop > cols.start:
            overlap = slice(rows.start - top, rows.stop - top), slice(cols.start - left, cols.stop - left)
            values[overlap] = self.read(rows, cols)
        return values

    def warped(self, grid: Grid, method: str) -> Array:
        values = np.full(grid.shape, np.nan, self.dtype)
        for left in range(0, grid.shape[1], 1024):
            across = slice(left, min(left + 1024, grid.shape[1]))
            tile, source = grid.part(slice(0, grid.shape[0]), across), self.raster.grid
            rows, cols = source.window(moved(tile.bounds, tile.crs, source.crs), pad=4)
            file_cells = (rows.stop - rows.start - 8) * (cols.stop - cols.start - 8)  # less the padding
            fineness = math.sqrt(file_cells / max(math.prod(tile.shape), max(tile.shape) ** 2 / 4))
            rows, cols = source.clipped(rows, cols)
            if rows.stop > rows.start and cols.stop > cols.start:
                data = self.read(rows, cols, max(int(fineness / _FINEST), 1))
                values[:, across] = _warp(data, source.part(rows, cols), tile, method)
        return values


def _warp(data: Array, source: Grid, target: Grid, method: str) -> Array:
    (a, b, c, d, e, f), (down, across) = source.transform[:6], np.divide(source.shape, data.shape)
    profile = {"driver": "GTiff", "count": 1, "dtype": data.dtype, "nodata": np.nan}
    profile["crs"] = source.crs or _PLANE
    transform = Affine(a * across, b * down, c, d * across, e * down, f)
    with MemoryFile() as memory:
        with memory.open(height=data.shape[0], width=data.shape[1], transform=transform, **profile) as file:
            file.write(data, 1)
        # GDAL's default tolerance, an eighth of a cell, leaves steps that show as lines in the slope.
        options = {"resampling": Resampling[method], "tolerance": 0.001, "XSCALE": 1, "YSCALE": 1}
        place = {"crs": target.crs or _PLANE, "transform": target.transform}
        with (
            memory.open() as file,
            WarpedVRT(file, height=target.shape[0], width=target.shape[1], **place, **options) as view,
        ):
            warped: Array = view.read(1)
            return warped
