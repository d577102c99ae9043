"""A `watershed_of` layer: where its outlet is, and what may be wrong with the land that drains to it."""

import math

from rasterio import warp

from landalloc.errors import InputError, figure
from landalloc.gis.flow import STREAM_CELLS, Watershed
from landalloc.gis.grid import Grid
from landalloc.gis.rasters import Raster
from landalloc.land.files import Files
from landalloc.study.layers import Layer
from landalloc.study.notes import is_slight


def outlet_on(grid: Grid, files: Files, layer: Layer, dem: str | Layer) -> tuple[float, float]:
    point, crs = layer.outlet, files.open(files.root(dem)).crs
    if isinstance(point, str):
        file = files.open(files.root(point))
        if isinstance(file, Raster) or len(file.shapes) != 1 or file.has_area:
            raise InputError(f"outlet {point} must hold exactly one point.")
        point, crs = file.shapes[0].centroid.coords[0], file.crs or crs
    x, y = point or (math.nan, math.nan)
    if crs is not None and crs != grid.crs:
        if crs.is_geographic and (abs(y) > 90 or abs(x) > 360):
            raise InputError(
                f"outlet is ({x:g}, {y:g}), but the DEM is in degrees. Give [longitude, latitude]."
            )
        try:
            [x], [y] = warp.transform(crs, grid.crs, [x], [y])
        except Exception:  # GDAL's error classes are private
            return math.nan, math.nan
    return x, y


def report_basin(files: Files, layer: Layer, basin: Watershed, cell_ha: float) -> None:
    name, notes, cells = files.name(layer), files.notes, int(basin.inside.sum())
    area = f"{cells * cell_ha:,.0f} ha"
    moved = f", which moved {basin.moved_m:,.0f} m to the stream" if basin.moved_m else ""
    notes.note(f"{name}: {area} drain through the outlet{moved}.")
    if basin.void_cells:
        text = f"{name}: water was routed across {figure(basin.void_cells * cell_ha)} ha of voids in the DEM"
        if is_slight(basin.void_cells, cells):
            notes.note(f"{text}.")
        else:
            notes.warn(f"{text}, by guessing their heights. Check the watershed's outline.", minor=True)
    if STREAM_CELLS <= basin.own_cells < cells / 1.5:
        notes.warn(
            f"{name}: the outlet lies on a stream that drains {figure(basin.own_cells * cell_ha)} ha, but "
            f"was moved {basin.moved_m:,.0f} m to one that drains {area}. If the first is meant, lower "
            "snap_m; if the second, put the outlet on it."
        )
    if basin.rival_cells > 2 * cells:
        notes.warn(
            f"{name} has {area}, but the DEM has a stream that drains {basin.rival_cells * cell_ha:,.0f} ha "
            f"{basin.rival_m:,.0f} m from the outlet. If that one is meant, move the outlet, raise snap_m, "
            "or give streams."
        )
    if basin.is_cut:
        notes.warn(
            f"{name} reaches the edge of the DEM's data, so part of it may be missing. Use a larger DEM."
        )
