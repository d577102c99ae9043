"""Run by the system's Python: the installed plugin in real QGIS, with layers that are in a project."""

import json
import sys
from pathlib import Path
from unittest.mock import Mock

from qgis import core
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtGui import QColor


class Impatient(core.QgsProcessingFeedback):
    def setProgressText(self, text):
        self.cancel()


def main(plugins, folder):
    sys.path += [plugins, "/usr/share/qgis/python/plugins"]
    import landalloc_qgis
    import processing
    from landalloc_qgis.explain_tool import ExplainTool

    iface, project, found = Mock(), core.QgsProject.instance(), {}
    iface.mapCanvas.return_value = QgsMapCanvas()
    plugin = landalloc_qgis.classFactory(iface)
    plugin.initProcessing()
    cover = core.QgsVectorLayer(f"{folder}/cover.gpkg").materialize(core.QgsFeatureRequest())
    kinds = ((1, "#ffee00", "Wheat"), (2, "#005500", "جنگل"), (3, "#0000ff", "Lake"))
    fills = [
        (code, core.QgsFillSymbol.createSimple({"color": QColor(color).name()}), name)
        for code, color, name in kinds
    ]
    cover.setRenderer(
        core.QgsCategorizedSymbolRenderer("kind", [core.QgsRendererCategory(*each) for each in fills])
    )
    study = f"{folder}/new.toml"
    processing.run(
        "landalloc:init", {"DEM": f"{folder}/dem.tif", "LAND_USE": project.addMapLayer(cover), "STUDY": study}
    )
    processing.run("landalloc:run", {"STUDY": study, "OUTPUT": f"{folder}/cancelled"}, feedback=Impatient())
    processing.runAndLoadResults("landalloc:run", {"STUDY": study, "OUTPUT": f"{folder}/out"})
    [plan], [works] = project.mapLayersByName("Planned land use"), project.mapLayersByName("Works list")
    found["classes"] = [[each.label, each.color.name()] for each in plan.renderer().classes()]
    found["works"] = works.renderer().type()

    iface.activeLayer.return_value = plan
    iface.mapCanvas().setDestinationCrs(degrees := core.QgsCoordinateReferenceSystem("EPSG:4326"))
    tool = ExplainTool(iface)
    tool.ask(core.QgsCoordinateTransform(plan.crs(), degrees, project).transform(400_250, 3_599_550), None)
    while tool.waiting:
        core.QgsApplication.processEvents()
    found["explained"] = tool.text.toPlainText()
    Path(folder, "found.json").write_text(json.dumps(found))


application = core.QgsApplication([], True)
application.initQgis()
main(*sys.argv[1:])
