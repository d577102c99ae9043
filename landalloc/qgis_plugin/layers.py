"""QGIS's layers as files for the command, and its results as layers."""

from __future__ import annotations

import csv
import html
import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayerStyle,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

_SHOWN = {"land_use.tif": "Planned land use", "changes.gpkg": "Works list"}


def file_of(layer: Any, copy: Path | None, context: Any) -> str:
    """A vector that is in no file, or is filtered or has unsaved edits, is first saved as `copy`."""
    is_vector, provider = isinstance(layer, QgsVectorLayer), layer.providerType()
    parts = (
        QgsProviderRegistry.instance().decodeUri(provider, layer.source())
        if provider in ("gdal", "ogr")
        else {}
    )
    path, inner = parts.get("path") or "", parts.get("layerName")
    is_plain = path and Path(path).exists() and not parts.get("vsiSuffix")
    if is_plain and not (is_vector and (layer.subsetString() or layer.isModified() or parts.get("layerId"))):
        return f"{path}|layername={inner}" if inner else path
    if not (is_vector and copy):
        raise QgsProcessingException(
            f"The layer {layer.name()} is not a file on this computer. Save it as one, with Export > Save As."
        )
    if copy.exists():
        raise QgsProcessingException(f"{copy} already exists. Move it away, or give the study another name.")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    fault = QgsVectorFileWriter.writeAsVectorFormatV3(layer, str(copy), context.transformContext(), options)[
        1
    ]
    if fault:
        raise QgsProcessingException(f"The layer {layer.name()} cannot be saved as {copy}: {fault}")
    return str(copy)


def style_of(layer: Any) -> tuple[str, str]:
    """The names and colours of its classes as a .qml, and the field that they go by. Either may be empty."""
    renderer = layer.renderer()
    if not renderer or renderer.type() not in ("paletted", "categorizedSymbol"):
        return "", ""
    field = renderer.classAttribute() if isinstance(layer, QgsVectorLayer) else ""
    if field and field not in layer.fields().names():  # an expression
        return "", ""
    style, path = QgsMapLayerStyle(), QgsProcessingUtils.generateTempFilename("style_in_QGIS.qml")
    style.readFromLayer(layer)
    Path(path).write_text(style.xmlData(), "utf-8")
    return path, field


def table_file(rows: list[list[Any]]) -> str:
    path: str = QgsProcessingUtils.generateTempFilename("hectares.csv")
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            [cell if isinstance(cell, (str, int, float)) else "" for cell in row] for row in rows
        )
    return path


def left_to_right(text: str) -> str:
    """So that a name in Persian does not turn its row of a table round."""
    return re.sub(r"[\u0590-\u08ff]+(?:[ \u200c][\u0590-\u08ff]+)*", "\u200e\\g<0>\u200e", text)


def page_of(text: str) -> str:
    """The log cannot keep a table's columns, and a page can."""
    path: str = QgsProcessingUtils.generateTempFilename("check.html")
    Path(path).write_text(
        f'<!doctype html><meta charset="utf-8"><pre>{html.escape(left_to_right(text))}</pre>', "utf-8"
    )
    return path


def load_results(folder: Path, context: Any) -> None:
    """With no plan, they are the classes of suitability. Processing would open them without their styles."""
    shown = {folder / file: title for file, title in _SHOWN.items() if (folder / file).exists()}
    shown = shown or {path: f"Class for {path.stem}" for path in sorted(folder.glob("classes/*.tif"))}
    for height, (path, title) in enumerate(shown.items()):
        layer = (QgsRasterLayer if path.suffix == ".tif" else QgsVectorLayer)(str(path), title)
        details = QgsProcessingContext.LayerDetails(title, context.project())
        details.forceName, details.layerSortKey = True, height  # before QGIS 3.32, their titles order them
        context.temporaryLayerStore().addMapLayer(layer)
        context.addLayerToLoadOnCompletion(layer.id(), details)
