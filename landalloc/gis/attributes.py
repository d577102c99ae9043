"""The attribute table that GDAL finds for a raster: in its .aux.xml, or in the file itself."""

from xml.etree import ElementTree as xml

import rasterio.shutil
from rasterio.io import MemoryFile

from landalloc.gis.rasters import Raster

_CODE_USAGES = ("5", "3")  # GDAL's numbers for a column of values, and of their lower ends


def attribute_columns(raster: Raster) -> dict[str, list[str | float]]:
    """The codes come first, as "Value". rasterio cannot read the table, but a VRT copy spells it out."""
    with MemoryFile(ext=".vrt") as memory:
        rasterio.shutil.copy(raster.path, memory.name, driver="VRT")
        band = xml.fromstring(memory.read()).findall("VRTRasterBand")[raster.band - 1]
    table = band.find("GDALRasterAttributeTable")
    if table is None:
        names = [name.text or "" for name in band.iterfind("CategoryNames/Category")]
        return {"Value": [*map(float, range(len(names)))], "Category": [*names]} if any(names) else {}
    rows = [[cell.text or "" for cell in row] for row in table.iterfind("Row")]
    first, width = float(table.get("Row0Min", 0)), float(table.get("BinSize", 1))
    columns: dict[str, list[str | float]] = {"Value": [first + width * at for at in range(len(rows))]}
    for at, field in enumerate(table.iterfind("FieldDefn")):
        name, is_number = field.findtext("Name", ""), field.findtext("Type") in ("0", "1")
        cells: list[str | float] = [float(row[at] or "nan") if is_number else row[at] for row in rows]
        holds_codes = is_number and (field.findtext("Usage") in _CODE_USAGES or name.casefold() == "value")
        if holds_codes:
            columns["Value"] = cells
        if name.casefold() != "value":
            columns[name] = cells
    return columns
