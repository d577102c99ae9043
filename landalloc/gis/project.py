"""A QGIS project, with paths relative to itself."""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree as xml

import numpy as np
from rasterio import features, warp
from rasterio.crs import CRS

from landalloc.gis.grid import WGS84, Bounds, Grid
from landalloc.gis.styles import QGIS_VERSION, Style, add_pipe, document, element
from landalloc.runtime.strips import Array


class ProjectLayer(NamedTuple):
    group: str
    file: str
    title: str
    style: Style | None  # None for the outline
    visible: bool = False
    opacity: float = 1.0


def write_outline(path: Path, inside: Array, grid: Grid) -> None:
    shapes = features.shapes(inside.astype(np.uint8), inside, transform=grid.transform)
    outline = {"type": "MultiPolygon", "coordinates": [shape["coordinates"] for shape, _ in shapes]}
    if grid.crs is not None:
        outline = warp.transform_geom(grid.crs, WGS84, outline, precision=7)
    feature = {"type": "Feature", "properties": {}, "geometry": outline}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))


def write_project(
    path: Path, title: str, crs: CRS | None, view: Bounds, entries: Sequence[ProjectLayer]
) -> None:
    """`entries` are from the top of the legend down."""
    root = xml.Element("qgis", version=QGIS_VERSION)
    element(root, "title", title)
    _add_crs(element(root, "projectCrs"), crs)
    tree, groups = element(root, "layer-tree-group"), dict[str, xml.Element]()
    canvas = element(root, "mapcanvas", name="theMapCanvas")
    extent = element(canvas, "extent")
    for side, value in zip(("xmin", "ymin", "xmax", "ymax"), view, strict=True):
        element(extent, side, value)
    _add_crs(element(canvas, "destinationsrs"), crs)

    layers = element(root, "projectlayers")
    for number, entry in enumerate(entries):
        if entry.group not in groups:
            shown = any(other.visible for other in entries if other.group == entry.group)
            state = {"checked": "Qt::Checked", "expanded": int(shown)}
            groups[entry.group] = element(tree, "layer-tree-group", name=entry.group, **state)
        _add_layer(groups[entry.group], layers, f"landalloc_layer_{number:04}", entry, crs)

    properties = element(root, "properties")
    element(element(properties, "Paths"), "Absolute", "false", type="bool")
    element(element(properties, "SpatialRefSys"), "ProjectionsEnabled", 1, type="int")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("project.qgs"), document(root), zipfile.ZIP_DEFLATED)


def _add_layer(
    group: xml.Element, layers: xml.Element, id_: str, entry: ProjectLayer, crs: CRS | None
) -> None:
    """A layer stands twice: in its group of the legend, and among the project's layers."""
    source, provider = f"./{entry.file}", "gdal" if entry.style else "ogr"
    checked = "Qt::Checked" if entry.visible else "Qt::Unchecked"
    identity = {"id": id_, "name": entry.title, "source": source, "providerKey": provider}
    expanded = int(entry.visible and entry.opacity < 1)
    element(group, "layer-tree-layer", **identity, checked=checked, expanded=expanded)
    kind = {"type": "raster"} if entry.style else {"type": "vector", "geometry": "Polygon"}
    layer = element(layers, "maplayer", **kind)
    element(layer, "id", id_)
    element(layer, "datasource", source)
    element(layer, "layername", entry.title)
    element(layer, "provider", provider)
    _add_crs(element(layer, "srs"), crs if entry.style or crs is None else WGS84)  # GeoJSON is in degrees
    if entry.style:
        add_pipe(layer, entry.style, entry.opacity)
        return
    symbols = element(element(layer, "renderer-v2", type="singleSymbol"), "symbols")
    symbol = element(symbols, "symbol", name=0, type="fill", alpha=1)
    options = element(element(symbol, "layer", **{"class": "SimpleFill"}), "Option", type="Map")
    for key, setting in {"style": "no", "outline_color": "35,35,35,255", "outline_width": "0.4"}.items():
        element(options, "Option", name=key, value=setting, type="QString")


def _add_crs(parent: xml.Element, crs: CRS | None) -> None:
    system = element(parent, "spatialrefsys")
    if crs is not None:
        element(system, "wkt", crs.to_wkt(version="WKT2_2019"))
        if authority := crs.to_authority(confidence_threshold=100):
            element(system, "authid", ":".join(authority))
