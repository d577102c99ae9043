"""A raster or vector file, read onto the working grid."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from landalloc.errors import InputError, listing
from landalloc.gis.grid import Grid, crs_name
from landalloc.gis.rasters import Raster
from landalloc.land.files import Files
from landalloc.land.values import Values
from landalloc.runtime.strips import Array, Workspace
from landalloc.study.layers import Layer
from landalloc.study.text import fold, tidy

if TYPE_CHECKING:
    from landalloc.gis.vectors import Vector


def read_raster(
    work: Workspace, files: Files, grid: Grid, layer: Layer, file: Raster, classes: bool
) -> Values:
    name, method = files.name(layer), None
    rows, cols = grid.clipped(*grid.window(files.bounds(layer, grid)))
    if rows.start == rows.stop or cols.start == cols.stop:
        raise InputError(files.apart(layer, grid))
    if grid.offset_in(file.grid) is None:
        finer = file.cells_per_cell(grid)
        if classes:
            method = layer.resampling or ("mode" if finer > 1.5 else "nearest")
        else:
            method = layer.resampling or ("average" if finer > 1.5 else "bilinear")
        cell_m = grid.ground_cell_m() / finer
        files.notes.note(f"{name}: resampled by {method} from {cell_m:.3g} m cells in {crs_name(file.crs)}.")
    # These types can hold codes beyond 2**24.
    wide = classes and file.dtype in ("int32", "uint32", "int64", "uint64", "float64")
    store = work.empty(grid.shape, np.float64 if wide else np.float32)
    step = partial(file.copy_to, store, grid, method, classes)
    if undeclared := set[float]().union(*work.map(step, file.jobs(grid))):
        files.notes.warn(
            f"{name} holds {listing(map(round, sorted(undeclared)))}, which its file does not declare as "
            "nodata. It was taken for nodata.",
            minor=True,
        )
    return Values(store)


def read_vector(work: Workspace, grid: Grid, layer: Layer, file: Vector, widened: bool = False) -> Values:
    """`widened` makes even the smallest shape of a mask mark its cell."""
    if file.values is None:
        if layer.lookup or layer.codes:
            choices = listing(file.fields, "or")
            raise InputError(f"It needs field, to say which column holds the classes. Choose from {choices}.")
        return Values(file.mask(work, grid, layer.buffer_m, widened))
    numbers, names = _coded(file.values) if file.values.dtype == object else (file.values, [])
    numbers = np.where((numbers == -9999) | (numbers == layer.nodata), np.nan, numbers)
    wide = np.nanmax(np.abs(numbers), initial=0) > 2**24
    numbers = numbers.astype(np.float64 if wide else np.float32)
    return Values(file.burnt(work, grid, numbers, layer.buffer_m), names)


def _coded(field: Array) -> tuple[Array, list[str]]:
    """Text as codes from 1, and the names that they stand for: whole numbers in their order, then words."""
    texts = [tidy(str(text or "")) for text in field]
    first_spelling = {fold(text): text for text in reversed(texts) if text}
    names = list(first_spelling.values())
    names.sort(key=lambda name: (len(name) if name.isdecimal() else np.inf, name))
    codes = {fold(name): code for code, name in enumerate(names, 1)}
    return np.array([codes.get(fold(text), np.nan) for text in texts], float), names
