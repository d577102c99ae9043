"""A QGIS project, with paths relative to itself."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree as xml

from rasterio import features, warp
from rasterio.crs import CRS

from landalloc.gis.grid import WGS84, Grid
from landalloc.gis.print_layout import PrintedLayer, add_layout
from landalloc.gis.styles import (
    QGIS_VERSION,
    Outlines,
    Style,
    add_pipe,
    add_text_style,
    document,
    element,
    rgba,
)
from landalloc.runtime.strips import Array


class ProjectLayer(NamedTuple):
    group: str
    file: str
    title: str
    style: Style | Outlines
    visible: bool = False
    opacity: float = 1.0


def write_outlines(
    path: Path, numbers: Array, grid: Grid, properties: Sequence[Mapping[str, object]]
) -> Outlines:
    """As GeoJSON, which is in degrees: a feature for each number from 1 that has a cell."""
    polygons: dict[int, list[object]] = {}
    for shape, number in features.shapes(numbers, numbers > 0, transform=grid.transform):
        polygons.setdefault(int(number), []).append(shape["coordinates"])
    found = []
    for number, coordinates in sorted(polygons.items()):
        outline = {"type": "MultiPolygon", "coordinates": coordinates}
        if grid.crs is not None:
            outline = warp.transform_geom(grid.crs, WGS84, outline, precision=7)
        found.append({"type": "Feature", "properties": properties[number - 1], "geometry": outline})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": found}))
    return Outlines(None if grid.crs is None else WGS84)


def write_project(path: Path, title: str, remark: str, view: Grid, entries: Sequence[ProjectLayer]) -> None:
    """`entries` are from the top of the legend down. The print layout has the visible ones, and `remark`."""
    root, crs, printed = xml.Element("qgis", version=QGIS_VERSION), view.crs, []
    element(root, "title", title)
    _add_crs(element(root, "projectCrs"), crs)
    tree, groups = element(root, "layer-tree-group"), dict[str, xml.Element]()
    canvas = element(root, "mapcanvas", name="theMapCanvas")
    extent = element(canvas, "extent")
    for side, value in zip(("xmin", "ymin", "xmax", "ymax"), view.bounds, strict=True):
        element(extent, side, value)
    _add_crs(element(canvas, "destinationsrs"), crs)

    layers = element(root, "projectlayers")
    for number, entry in enumerate(entries):
        if entry.group not in groups:
            shown = any(other.visible for other in entries if other.group == entry.group)
            state = {"checked": "Qt::Checked", "expanded": int(shown)}
            groups[entry.group] = element(tree, "layer-tree-group", name=entry.group, **state)
        _add_layer(groups[entry.group], layers, id_ := f"landalloc_layer_{number:04}", entry, crs)
        if entry.visible:
            printed.append(PrintedLayer(id_, entry.title, entry.style))
    add_layout(element(root, "Layouts"), title, remark, view, printed)

    properties = element(root, "properties")
    element(element(properties, "Paths"), "Absolute", "false", type="bool")
    element(element(properties, "SpatialRefSys"), "ProjectionsEnabled", 1, type="int")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("project.qgs"), document(root), zipfile.ZIP_DEFLATED)


def outlines_qml(style: Outlines) -> bytes:
    root = xml.Element("qgis", version=QGIS_VERSION, styleCategories="Symbology|Labeling")
    _add_outlines(root, style)
    return document(root)


def _add_layer(
    group: xml.Element, layers: xml.Element, id_: str, entry: ProjectLayer, crs: CRS | None
) -> None:
    """A layer stands twice: in its group of the legend, and among the project's layers."""
    outlines = entry.style if isinstance(entry.style, Outlines) else None
    source, provider = f"./{entry.file}", "ogr" if outlines else "gdal"
    checked = "Qt::Checked" if entry.visible else "Qt::Unchecked"
    identity = {"id": id_, "name": entry.title, "source": source, "providerKey": provider}
    expanded = int(entry.visible and entry.opacity < 1)
    element(group, "layer-tree-layer", **identity, checked=checked, expanded=expanded)
    kind = {"type": "vector", "geometry": "Polygon"} if outlines else {"type": "raster"}
    layer = element(layers, "maplayer", **kind)
    element(layer, "id", id_)
    element(layer, "datasource", source)
    element(layer, "layername", entry.title)
    element(layer, "provider", provider)
    _add_crs(element(layer, "srs"), outlines.crs if outlines else crs)
    if isinstance(entry.style, Outlines):
        _add_outlines(layer, entry.style)
    else:
        add_pipe(layer, entry.style, entry.opacity)


def _add_outlines(layer: xml.Element, style: Outlines) -> None:
    line = {"outline_color": rgba(style.color), "outline_width": "0.3"}
    if style.fills:
        renderer = element(layer, "renderer-v2", type="categorizedSymbol", attr=style.field)
        categories, symbols = element(renderer, "categories"), element(renderer, "symbols")
        for number, (value, (label, color)) in enumerate(style.fills.items()):
            element(categories, "category", value=value, label=label, symbol=number, render="true")
            _add_symbol(symbols, number, style="solid", color=rgba(color), **line)
    else:
        _add_symbol(
            element(element(layer, "renderer-v2", type="singleSymbol"), "symbols"), 0, style="no", **line
        )
    if style.label:
        layer.set("labelsEnabled", "1")
        settings = element(element(layer, "labeling", type="simple"), "settings")
        text = add_text_style(settings, 8, style.color)
        text.attrib |= {"fieldName": style.label, "isExpression": "1"}
        element(
            text,
            "text-buffer",
            bufferDraw=1,
            bufferSize=0.8,
            bufferSizeUnits="MM",
            bufferColor="255,255,255,255",
            bufferOpacity=1,
        )
        element(settings, "placement", placement=0, dist=1.5, distUnits="MM")
        element(settings, "rendering", drawLabels=1, obstacle=0)


def _add_symbol(symbols: xml.Element, number: int, **fill: str) -> None:
    symbol = element(symbols, "symbol", name=number, type="fill", alpha=1)
    options = element(element(symbol, "layer", **{"class": "SimpleFill"}), "Option", type="Map")
    for key, setting in fill.items():
        element(options, "Option", name=key, value=setting, type="QString")


def _add_crs(parent: xml.Element, crs: CRS | None) -> None:
    system = element(parent, "spatialrefsys")
    if crs is not None:
        element(system, "wkt", crs.to_wkt(version="WKT2_2019"))
        if authority := crs.to_authority(confidence_threshold=100):
            element(system, "authid", ":".join(authority))
