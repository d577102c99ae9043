"""The QGIS plugin. It runs in QGIS's own Python, from 3.7 on, and imports nothing of landalloc.

numba and a second GDAL would crash QGIS, so it starts the `landalloc` command, and holds no logic.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import Plugin

    return Plugin(iface)
