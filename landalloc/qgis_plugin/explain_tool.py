"""The map tool: `landalloc explain` for the cell that is clicked."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingFeedback, QgsProject, QgsTask
from qgis.gui import QgsMapToolEmitPoint
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import QDockWidget, QPlainTextEdit

from . import layers, program


class Question(QgsTask):
    def __init__(self, arguments: list[str]) -> None:
        super().__init__("Explaining the cell")
        self.arguments, self.feedback, self.answer = arguments, QgsProcessingFeedback(), ""

    def run(self) -> bool:
        try:
            self.answer = program.call(self.arguments, self.feedback) or "Cancelled."
        except QgsProcessingException as error:
            self.answer = str(error)
        return True

    def cancel(self) -> None:
        self.feedback.cancel()
        super().cancel()


class ExplainTool(QgsMapToolEmitPoint):
    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mapCanvas())
        self.iface = iface
        self.waiting: list[Question] = []  # Python must hold each until it ends. The last is the one to show
        self.text = QPlainTextEdit(readOnly=True, lineWrapMode=QPlainTextEdit.LineWrapMode.NoWrap)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.panel = QDockWidget("landalloc: this cell", objectName="landalloc_cell")
        self.panel.setWidget(self.text)
        iface.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.panel)
        self.panel.hide()
        self.canvasClicked.connect(self.ask)

    def ask(self, point: Any, button: Any) -> None:
        self.stop_asking()
        self.panel.show()
        folder, crs = self.results_folder(), self.canvas().mapSettings().destinationCrs()
        if folder is None:
            self.text.setPlainText(
                "No layer here is a result of landalloc. Run a study, or open its project.qgz."
            )
            return
        self.text.setPlainText(f"Reading the inputs of {folder}...")
        place = [repr(point.x()), repr(point.y()), *([f"--crs={crs.toWkt()}"] if crs.isValid() else [])]
        question = Question(["explain", str(folder), *place])
        question.taskCompleted.connect(lambda: self.show(question))
        question.taskTerminated.connect(lambda: self.show(question))
        self.waiting.append(question)
        QgsApplication.taskManager().addTask(question)

    def show(self, question: Question) -> None:
        self.waiting.remove(question)
        if not question.feedback.isCanceled():
            self.text.setPlainText(layers.left_to_right(question.answer.strip()))

    def stop_asking(self) -> None:
        for question in list(self.waiting):
            question.cancel()

    def results_folder(self) -> Path | None:
        """That of the selected layer, or else of the highest that is a result."""
        others = QgsProject.instance().layerTreeRoot().layerOrder()
        for layer in [self.iface.activeLayer(), *self.canvas().layers(), *others]:
            file = (
                Path(layer.source().split("|")[0])
                if layer is not None and layer.providerType() in ("gdal", "ogr")
                else Path()
            )
            for folder in list(file.parents)[:2]:
                if (folder / ".landalloc.json").is_file():
                    return folder
        return None
