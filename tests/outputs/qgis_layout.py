"""Run by the system's Python: export a project's print layout in real QGIS, and describe it."""

import json
import sys

from qgis.core import QgsApplication, QgsLayoutExporter, QgsProject


def main(path, picture):
    project = QgsProject.instance()
    assert project.read(path)
    [layout] = project.layoutManager().printLayouts()
    settings = QgsLayoutExporter.ImageExportSettings()
    settings.dpi = 127  # 5 pixels to the millimetre
    assert QgsLayoutExporter(layout).exportToImage(picture, settings) == QgsLayoutExporter.Success
    drawn = layout.itemById("Map")
    bar = layout.itemById("Scale bar")
    model = layout.itemById("Legend").model()
    nodes = [each for layer in model.rootGroup().findLayers() for each in model.layerLegendNodes(layer)]
    found = {
        "title": layout.itemById("Title").text(),
        "legend": [str(node.data(0)) for node in nodes],
        "layers": [layer.name() for layer in drawn.layers()],
        "bounds": drawn.extent().toRectF().getCoords(),
        "bar_is_linked": bar.linkedMap() == drawn,
        "segment_m": bar.unitsPerSegment(),
    }
    print(json.dumps(found))
    project.clear()


application = QgsApplication([], False)
application.initQgis()
main(*sys.argv[1:])
