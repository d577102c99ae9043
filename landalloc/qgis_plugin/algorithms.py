"""The Processing algorithms. Each turns its form into one command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsProcessing, QgsProcessingException

from . import layers, program


class Algorithm(core.QgsProcessingAlgorithm):
    """Its docstring is its help."""

    NAME = TITLE = ""
    last_study: str | None = None  # which the next form offers

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(part.split()) for part in (self.__doc__ or "").split("\n\n"))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def prepareAlgorithm(self, values: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Layers may be touched only here, on QGIS's own thread."""
        try:
            self._arguments: list[str] | QgsProcessingException = self.arguments(values, context)
        except QgsProcessingException as error:  # QGIS would show it as a Python traceback
            self._arguments = error
        self._settings = self.settings(values, context)
        return True

    def processAlgorithm(self, values: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        if isinstance(self._arguments, QgsProcessingException):
            raise self._arguments
        printed = program.call([self.NAME, *self._settings, *self._arguments], feedback)
        if printed is None:
            return {}
        feedback.pushConsoleInfo(printed)
        return self.outputs(printed, context)

    def arguments(self, values: dict[str, Any], context: Any) -> list[str]:
        raise NotImplementedError

    def outputs(self, printed: str, context: Any) -> dict[str, Any]:
        raise NotImplementedError

    def add_advanced(self, parameter: Any) -> None:
        parameter.setFlags(parameter.flags() | core.QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(parameter)

    def add_settings(self, overrides: bool = True) -> None:
        if overrides:
            about = "Changes to the study, one to a line, as in change.min_piece_ha=2"
            self.add_advanced(core.QgsProcessingParameterString("SETTINGS", about, None, True, True))
        self.add_advanced(core.QgsProcessingParameterString("MEMORY", "Memory budget", "2GiB"))

    def settings(self, values: dict[str, Any], context: Any) -> list[str]:
        lines = self.parameterAsString(values, "SETTINGS", context).splitlines()
        memory = self.parameterAsString(values, "MEMORY", context)
        return [f"--memory={memory}", *(f"--set={line}" for line in lines if line.strip())]

    def add_study(self) -> None:
        options = {"fileFilter": "Studies (*.toml)", "defaultValue": Algorithm.last_study}
        self.addParameter(core.QgsProcessingParameterFile("STUDY", "Study", **options))

    def study(self, values: dict[str, Any], context: Any) -> str:
        Algorithm.last_study = str(Path(self.parameterAsFile(values, "STUDY", context)).absolute())
        return Algorithm.last_study


class Mapping(Algorithm):
    """One that writes a folder of results."""

    def add_results(self) -> None:
        self.addParameter(core.QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results"))
        self.addOutput(core.QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(core.QgsProcessingOutputFile("PROJECT", "Project, with all the maps and a layout"))
        self.addOutput(core.QgsProcessingOutputFile("LAND_USE", "Planned land use"))

    def out(self, values: dict[str, Any], context: Any) -> str:
        # Asked for only once, since a temporary folder is a new one each time.
        self._folder = Path(self.parameterAsString(values, "OUTPUT", context)).absolute()
        return f"--out={self._folder}"

    def outputs(self, printed: str, context: Any) -> dict[str, Any]:
        layers.load_results(self._folder, context)
        files = {"OUTPUT": "", "REPORT": "report.html", "PROJECT": "project.qgz", "LAND_USE": "land_use.tif"}
        return {
            name: str(self._folder / file) for name, file in files.items() if (self._folder / file).exists()
        }


class Start(Algorithm):
    """Looks at your layers, and writes a study that runs, with a small sheet of made-up numbers beside it.

    The land use's names and colours are those that it has in QGIS. Water, built land, roads, rock and snow
    are locked. The log lists every guess.

    Then put your own numbers in the sheet, and run the study.
    """

    NAME, TITLE = "init", "1. Start a study"

    def initAlgorithm(self, config: Any = None) -> None:
        maps = [QgsProcessing.SourceType.TypeRaster, QgsProcessing.SourceType.TypeVectorPolygon]
        self.addParameter(core.QgsProcessingParameterRasterLayer("DEM", "Elevation"))
        for name, title in (
            ("LAND_USE", "Today's land use"),
            ("SOIL", "Soil depth, or classes"),
            ("BOUNDARY", "Boundary"),
        ):
            self.addParameter(core.QgsProcessingParameterMapLayer(name, title, optional=True, types=maps))
        self.addParameter(
            core.QgsProcessingParameterPoint("OUTLET", "Outlet, in place of a boundary", optional=True)
        )
        for name, title in (("LAND_USE_FIELD", "The land use's column"), ("SOIL_FIELD", "The soil's column")):
            self.add_advanced(core.QgsProcessingParameterString(name, title, optional=True))
        for name, title in (
            ("LEGEND", "Table of the land use's names"),
            ("SOIL_TABLE", "Table of the soils' depths"),
        ):
            self.add_advanced(core.QgsProcessingParameterFile(name, title, optional=True))
        self.add_advanced(
            core.QgsProcessingParameterCrs("CRS", "CRS of the files that have none", optional=True)
        )
        self.add_settings(overrides=False)
        self.addParameter(core.QgsProcessingParameterFileDestination("STUDY", "Study", "Studies (*.toml)"))

    def arguments(self, values: dict[str, Any], context: Any) -> list[str]:
        self._study = study = Path(self.parameterAsFileOutput(values, "STUDY", context)).absolute()
        texts = ("LAND_USE_FIELD", "SOIL_FIELD", "LEGEND", "SOIL_TABLE")
        options = {name: self.parameterAsString(values, name, context) for name in texts}
        given = {
            name: self.parameterAsLayer(values, name, context)
            for name in ("DEM", "LAND_USE", "SOIL", "BOUNDARY")
        }
        for name, layer in given.items():
            if layer is not None:
                options[name] = layers.file_of(
                    layer, study.with_name(f"{study.stem}_{name.lower()}.gpkg"), context
                )
        style, field = ("", "") if given["LAND_USE"] is None else layers.style_of(given["LAND_USE"])
        if not options["LEGEND"] and options["LAND_USE_FIELD"] in ("", field):
            options.update(LEGEND=style, LAND_USE_FIELD=field)
        crs = self.parameterAsCrs(values, "CRS", context) if values.get("CRS") else None
        options.update(OUT=str(study), CRS=(crs.authid() or crs.toWkt()) if crs else "")
        found = [f"--{name.lower().replace('_', '-')}={value}" for name, value in options.items() if value]
        if values.get("OUTLET"):
            outlet = self.parameterAsPoint(values, "OUTLET", context, given["DEM"].crs())
            found += ["--outlet", repr(outlet.x()), repr(outlet.y())]
        return found

    def outputs(self, printed: str, context: Any) -> dict[str, Any]:
        Algorithm.last_study = str(self._study)
        return {"STUDY": str(self._study)}


class Check(Algorithm):
    """Shows what a study and its files hold, in the Results Viewer. The log lists every problem."""

    NAME, TITLE = "check", "2. Check a study"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_study()
        self.add_settings()
        self.addOutput(core.QgsProcessingOutputHtml("READ", "What was read"))

    def arguments(self, values: dict[str, Any], context: Any) -> list[str]:
        return [self.study(values, context)]

    def outputs(self, printed: str, context: Any) -> dict[str, Any]:
        return {"READ": layers.page_of(printed)}


class Run(Mapping):
    """Plans the hectares, makes the map, and adds it to this project.

    The folder gets a report too, and project.qgz, which has all the maps and a layout to print.
    """

    NAME, TITLE = "run", "3. Run a study"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_study()
        self.add_settings()
        self.add_results()

    def arguments(self, values: dict[str, Any], context: Any) -> list[str]:
        return [self.study(values, context), self.out(values, context)]


class Allocate(Mapping):
    """Gives each use its hectares, on maps of suitability that you have made.

    Each map's layer is named for its use. Its values are 0 or more, and no data bars the use.

    Type the hectares, or choose a table with the columns use and hectares.

    MOLA follows Eastman's method. Optimal gives the highest total, if all the maps have one scale.
    """

    NAME, TITLE = "allocate", "Allocate land on suitability maps"
    METHODS = ("mola", "optimal")

    def initAlgorithm(self, config: Any = None) -> None:
        kinds = QgsProcessing.SourceType
        self.addParameter(
            core.QgsProcessingParameterMultipleLayers("MAPS", "Suitability maps", kinds.TypeRaster)
        )
        self.addParameter(
            core.QgsProcessingParameterMatrix(
                "HECTARES", "Hectares", 2, False, ["Use", "Hectares"], optional=True
            )
        )
        self.addParameter(
            core.QgsProcessingParameterVectorLayer(
                "TABLE", "Or a table of them", [kinds.TypeVector], optional=True
            )
        )
        self.addParameter(
            core.QgsProcessingParameterEnum("METHOD", "Method", ["MOLA", "Optimal"], defaultValue=0)
        )
        self.add_settings()
        self.add_results()

    def arguments(self, values: dict[str, Any], context: Any) -> list[str]:
        cells = self.parameterAsMatrix(values, "HECTARES", context)
        table = self.parameterAsVectorLayer(values, "TABLE", context)
        typed = [cells[at : at + 2] for at in range(0, len(cells), 2) if cells[at]]
        if bool(typed) == (table is not None):
            raise QgsProcessingException("Type the hectares, or choose a table of them, but not both.")
        rows = (
            [["use", "hectares"], *typed]
            if typed
            else [table.fields().names(), *(row.attributes() for row in table.getFeatures())]
        )
        maps = [
            f"{each.name()}={layers.file_of(each, None, context)}"
            for each in self.parameterAsLayerList(values, "MAPS", context)
        ]
        method = self.METHODS[self.parameterAsEnum(values, "METHOD", context)]
        return [
            f"--hectares={layers.table_file(rows)}",
            f"--method={method}",
            self.out(values, context),
            "--",
            *maps,
        ]


ALGORITHMS = Start, Check, Run, Allocate
