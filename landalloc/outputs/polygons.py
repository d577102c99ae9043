"""The map as polygons."""

from itertools import islice
from pathlib import Path

import rasterio
import shapely
from rasterio import features

from landalloc.gis.maps import UNALLOCATED
from landalloc.gis.vectors import write_polygons
from landalloc.outputs.land_maps import use_classes
from landalloc.solving.answer import MapAnswer

_AT_A_TIME = 10_000  # polygons


def write_land_use(answer: MapAnswer, folder: Path) -> None:
    """Traced from the GeoTIFF in `folder`, so that the whole map need not be in memory twice."""
    grid, names = answer.land.grid, dict(enumerate(answer.study.uses, 1))
    labels = {entry.code: entry.label for entry in use_classes(answer, UNALLOCATED).classes}
    with rasterio.open(folder / "land_use.tif") as file:
        traced = features.shapes(rasterio.band(file, 1))
        found = ((shapely.geometry.shape(shape), int(code)) for shape, code in traced if code)
        while lot := list(islice(found, _AT_A_TIME)):
            shapes, codes = zip(*lot, strict=True)
            columns = {"code": codes, "use": [*map(names.get, codes)], "label": [*map(labels.get, codes)]}
            columns["area_ha"] = shapely.area(shapes) * grid.unit_m**2 / 10_000
            write_polygons(folder / "land_use.gpkg", "land_use", shapes, columns, grid.crs)
