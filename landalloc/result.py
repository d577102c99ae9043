"""What a run gives back to a script."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

from landalloc.errors import InputError, suggestion
from landalloc.outputs.tables import tables
from landalloc.results.summary import PlanSummary, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from landalloc.gis.grid import Grid
    from landalloc.runtime.strips import Array


@dataclass(frozen=True, eq=False)
class Result:
    """The figures and maps of one run."""

    summary: dict[str, Any]
    """All the figures, as in `summary.json`."""
    folder: Path | None
    """Where the files were written."""
    _held: Mapping[str, Callable[[], Array]] = field(default_factory=dict)  # rasters in memory, by file name

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """The results of an earlier run."""
        path = Path(folder, "summary.json")
        try:
            summary = json.loads(path.read_text("utf-8-sig"))
        except (OSError, ValueError):
            raise InputError(
                f"{path} is missing or damaged. Name the folder that a run wrote with --out."
            ) from None
        if (
            not isinstance(summary, dict)
            or summary.get("format") != 1
            or not summary.keys() & {"plan", "suitability"}
        ):
            raise InputError(
                f"{path} is not in format 1, which this version of landalloc reads. Upgrade it, or run the "
                "study again."
            )
        return cls(summary, path.parent.resolve())

    @property
    def _summary(self) -> Summary:
        """Scripts get a plain dictionary, so that theirs need not know its type."""
        return cast(Summary, self.summary)

    def _required_plan(self) -> PlanSummary:
        if "plan" not in self._summary:
            raise InputError("This study made only suitability maps. For a plan, add a goal or give area_ha.")
        return self._summary["plan"]

    @property
    def areas_ha(self) -> dict[str, float]:
        """The plan."""
        return dict(self._required_plan()["areas_ha"])

    @property
    def satisfaction(self) -> float:
        """The plan's lowest membership. The map's is `summary["allocation"]["satisfaction"]`."""
        return self._required_plan()["satisfaction"]

    @property
    def warnings(self) -> list[str]:
        return list(self._summary["warnings"])

    @cached_property
    def tables(self) -> dict[str, DataFrame]:
        """The tables of `tables/` by name, such as "areas" and "goals", each indexed by its first column."""
        from pandas import DataFrame

        frames = {name: DataFrame(rows) for name, rows in tables(self._summary).items()}
        return {name: frame.set_index(frame.columns[0]) for name, frame in frames.items()}

    @cached_property
    def grid(self) -> Grid:
        """The `crs`, `transform`, `shape`, `bounds` and `cell_ha` of the arrays."""
        from landalloc.gis.grid import Grid

        if not (land := self._summary.get("land")):
            raise InputError("This study has no map. Add [land] to it.")
        return Grid.stored(land["crs"], land["transform"], land["shape"])

    @cached_property
    def land_use(self) -> Array:
        """The codes of `land_use.tif`: uses from 1; 0 is no data, 254 unallocated and 255 locked."""
        self._required_plan()
        return self._raster("land_use.tif")

    def suitability(self, use: str) -> Array:
        """From 0 to 1; NaN where the use is barred or the land is not open."""
        if use not in (uses := self._summary["uses"]):
            raise InputError(f'There is no use "{use}". {suggestion(use, uses)}')
        return self._raster(f"suitability/{uses[use]['file']}.tif")

    def _raster(self, file: str) -> Array:
        if self.grid and file in self._held:
            return self._held[file]()
        if self.folder is None or not (self.folder / file).exists():
            raise InputError(
                f"{file} was not kept. Run the study with `out`, and with that output switched on."
            )
        import rasterio

        with rasterio.open(self.folder / file) as raster:
            values: Array = raster.read(1)
        return values

    def plot(self, axes: Axes | None = None) -> Axes:
        """Draw the map, with no map the hectares, or with no plan the hectares in each class."""
        from landalloc.outputs.plot import plot

        return plot(self._summary, self.land_use if "allocation" in self._summary else None, axes)

    def explain(self, x: float, y: float, crs: str | None = None) -> dict[str, Any]:
        """Each layer, membership and suitability at a point, and why its use won. Reads the inputs."""
        from landalloc.results.explain import explain, locate

        cell = locate(self.grid, x, y, crs)
        return dict(explain(self._summary, self.land_use if "plan" in self._summary else None, cell))

    def __repr__(self) -> str:
        if "plan" not in self._summary:
            return f"<Result of {self._summary['name']}: suitability for {', '.join(self._summary['uses'])}>"
        areas = ", ".join(f"{use} {area:,.1f} ha" for use, area in self.areas_ha.items())
        standing = f"satisfaction {self.satisfaction:.4f}"
        if "satisfaction" in (allocation := self.summary.get("allocation", {})):
            standing = f"satisfaction {allocation['satisfaction']:.4f} on the map"
        return f"<Result of {self._summary['name']}: {standing}; {areas}>"

    def _repr_html_(self) -> str:
        from landalloc.outputs.report.page import page

        return page(self._summary, None, "notebook.html")
