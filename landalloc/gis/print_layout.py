"""A project's print layout: an A4 page with the title, the map, its legend and a scale bar."""

import math
import uuid
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree as xml

from landalloc.gis.grid import Grid, round_length
from landalloc.gis.styles import GREYS, Classes, Outlines, Ramp, Style, add_text_style, element

Box = tuple[float, float, float, float]
"""Left, top, width and height, in millimetres."""

_PAGE, _MAP, _LABEL, _LEGEND, _SCALE_BAR = 65638, 65639, 65641, 65642, 65646  # QGIS's types of item
_WIDTH, _HEIGHT, _MARGIN, _SIDE = 297, 210, 10, 72
_LEGEND_ROWS = 30  # that fit in one column


class PrintedLayer(NamedTuple):
    id: str
    title: str
    style: Style | Outlines


def add_layout(
    parent: xml.Element, title: str, remark: str, view: Grid, layers: Sequence[PrintedLayer]
) -> None:
    layout = element(parent, "Layout", name="Map", units="mm", printResolution=300)
    _item(element(layout, "PageCollection"), _PAGE, "Page", (0, 0, _WIDTH, _HEIGHT), background="true")
    frame = _MARGIN, 24, _WIDTH - 3 * _MARGIN - _SIDE, _HEIGHT - 40
    side = _WIDTH - _MARGIN - _SIDE
    _add_label(layout, "Title", title, 18 if len(title) < 70 else 11, (_MARGIN, 9, _WIDTH - 2 * _MARGIN, 13))
    _add_label(layout, "Remark", remark, 8, (_MARGIN, _HEIGHT - 14, _WIDTH - 2 * _MARGIN, 8))
    metres_across = _add_map(layout, view, layers, frame)
    _add_legend(layout, layers, (side, frame[1], _SIDE, frame[3] - 30))
    _add_label(layout, "North", "↑ Grid north", 9, (side, _HEIGHT - 38, _SIDE, 7))
    segment_m = round_length(metres_across / frame[2] * _SIDE / 3)
    _add_scale_bar(layout, segment_m, view, (side, _HEIGHT - 29, _SIDE, 13))


def _uuid(name: str) -> str:
    return f"{{{uuid.uuid5(uuid.NAMESPACE_OID, name)}}}"


def _item(parent: xml.Element, kind: int, name: str, box: Box, **settings: object) -> xml.Element:
    place = {"position": f"{box[0]},{box[1]},mm", "size": f"{box[2]},{box[3]},mm", "zValue": len(parent)}
    usual = {"type": kind, "id": name, "uuid": _uuid(name), "visibility": 1, "background": "false"}
    return element(parent, "LayoutItem", **(usual | place | settings))


def _add_label(layout: xml.Element, name: str, text: str, points: float, box: Box) -> None:
    text = text.replace("[%", "[ %")  # which would start an expression
    label = _item(layout, _LABEL, name, box, labelText=text, halign=1, valign=128, htmlState=0)
    element(label, "LabelFont", description=f"Arial,{points},-1,5,50,0,0,0,0,0")  # for QGIS 3.22
    add_text_style(label, points)


def _add_map(layout: xml.Element, view: Grid, layers: Sequence[PrintedLayer], box: Box) -> float:
    """Returns the metres across it."""
    (left, bottom, right, top), (_, _, width, height) = view.bounds, box
    per_mm = max((right - left) / width, (top - bottom) / height)
    x, y, across, up = (left + right) / 2, (bottom + top) / 2, per_mm * width / 2, per_mm * height / 2
    item = _item(layout, _MAP, "Map", box, frame="true", background="true", keepLayerSet="true")
    element(item, "Extent", xmin=x - across, xmax=x + across, ymin=y - up, ymax=y + up)
    kept = element(item, "LayerSet")
    for layer in layers:
        element(kept, "Layer", layer.id, name=layer.title)
    return 2 * across * _metres_per_unit(view)


def _metres_per_unit(view: Grid) -> float:
    return float(view.cell_m[0] / view.transform.a)


def _add_legend(layout: xml.Element, layers: Sequence[PrintedLayer], box: Box) -> None:
    listed = [each for each in layers if not (isinstance(each.style, Ramp) and each.style.colors == GREYS)]
    rows = sum(map(_rows, listed))
    columns = {"columnCount": math.ceil(rows / _LEGEND_ROWS), "splitLayer": 1}
    patches = {"symbolWidth": 6, "symbolHeight": 3.2}
    legend = _item(layout, _LEGEND, "Legend", box, map_uuid=_uuid("Map"), title="", **columns, **patches)
    styles, small = element(legend, "styles"), rows > _LEGEND_ROWS
    for name, points, above in (
        ("subgroup", 10, 4),
        ("symbol", 0, 1),
        ("symbolLabel", 6 if small else 8.5, 1),
    ):
        style = element(styles, "style", name=name, marginTop=above, marginLeft=2 * (name == "symbolLabel"))
        element(style, "styleFont", description=f"Arial,{points or 9},-1,5,50,0,0,0,0,0")
    tree = element(legend, "layer-tree-group")
    for layer in sorted(listed, key=lambda each: (_rows(each) > 1, isinstance(each.style, Outlines))):
        node = element(tree, "layer-tree-layer", id=layer.id, name=layer.title, checked="Qt::Checked")
        if isinstance(layer.style, Classes):  # without the first entry, which names the band
            order = ",".join(str(at) for at in range(1, len(layer.style.classes) + 1))
            element(element(node, "customproperties"), "property", key="legend/node-order", value=order)


def _rows(layer: PrintedLayer) -> int:
    if isinstance(layer.style, Ramp):
        return 8
    return 1 + len(layer.style.fills if isinstance(layer.style, Outlines) else layer.style.classes)


def _add_scale_bar(layout: xml.Element, segment_m: float, view: Grid, box: Box) -> None:
    unit, metres = ("km", 1000) if segment_m >= 1000 else ("m", 1)
    # With no CRS, QGIS cannot measure, so the bar is in the map's own units and is labelled in ours.
    sizes = {"numUnitsPerSegment": segment_m, "numMapUnitsPerScaleBarUnit": metres, "unitLabel": unit}
    shape = {"style": "Single Box", "numSegments": 2, "numSegmentsLeft": 0, "height": 2, "labelBarSpace": 1.5}
    kind = "unknown" if view.crs is None else "meters"
    bar = _item(layout, _SCALE_BAR, "Scale bar", box, mapUuid=_uuid("Map"), unitType=kind, **sizes, **shape)
    add_text_style(bar, 8)
