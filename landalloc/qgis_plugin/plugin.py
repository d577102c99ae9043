"""What the plugin adds to QGIS: a Processing provider, a menu and a map tool."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithms import ALGORITHMS
from .program import SETTING

_MENU = "&landalloc"


def _icon() -> Any:
    return QIcon(str(Path(__file__).with_name("icon.svg")))


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "landalloc"

    def name(self) -> str:
        return "landalloc"

    def icon(self) -> Any:
        return _icon()

    def load(self) -> bool:
        about = "The landalloc program, if it has moved"
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        ProcessingConfig.addSetting(Setting(self.name(), SETTING, about, "", valuetype=Setting.FILE))
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(SETTING)

    def loadAlgorithms(self) -> None:
        for kind in ALGORITHMS:
            self.addAlgorithm(kind())


class Plugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Any = None
        self.tool: Any = None
        self.actions: list[Any] = []

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from processing import execAlgorithmDialog

        from .explain_tool import ExplainTool

        self.initProcessing()
        for kind in ALGORITHMS:
            self._add_action(
                f"{kind.TITLE}...", lambda _, name=kind.NAME: execAlgorithmDialog(f"landalloc:{name}")
            )
        self.tool = ExplainTool(self.iface)
        action = self._add_action("Explain a cell", lambda _: self.iface.mapCanvas().setMapTool(self.tool))
        action.setCheckable(True)
        self.tool.setAction(action)
        self.iface.addToolBarIcon(action)

    def _add_action(self, text: str, act: Any) -> Any:
        from qgis.PyQt.QtWidgets import QAction

        action = QAction(_icon(), text, self.iface.mainWindow())
        action.triggered.connect(act)
        self.iface.addPluginToMenu(_MENU, action)
        self.actions.append(action)
        return action

    def unload(self) -> None:
        for action in self.actions:
            self.iface.removePluginMenu(_MENU, action)
            self.iface.removeToolBarIcon(action)
        if self.tool is not None:
            self.tool.stop_asking()
            self.iface.mapCanvas().unsetMapTool(self.tool)
            self.iface.removeDockWidget(self.tool.panel)
        QgsApplication.processingRegistry().removeProvider(self.provider)
