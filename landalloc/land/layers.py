"""The study's layers as rasters on the working grid, each made once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from rasterio import warp

from landalloc.errors import InputError, suggestion
from landalloc.gis import distance, flow
from landalloc.gis.grid import Grid
from landalloc.gis.rasters import Raster
from landalloc.gis.terrain import slope_percent
from landalloc.land.files import Files
from landalloc.land.sources import read_raster, read_vector
from landalloc.land.values import Values
from landalloc.runtime.strips import Array, Workspace, patiently
from landalloc.study.layers import Layer, Lookup
from landalloc.study.notes import Notes
from landalloc.study.tables import read_table
from landalloc.study.text import fold, readings
from landalloc.suitability.curves import classify

_METRES = {"m": 1.0, "ft": 0.3048, "us_ft": 1200 / 3937}
_UNIT_NAMES = dict.fromkeys(["ft", "foot", "feet"], "ft")
_UNIT_NAMES |= dict.fromkeys(["us survey foot", "ftus", "us-ft"], "us_ft")
_FARTHEST = 2048  # cells beyond the grid, within which features still count for a distance


@dataclass
class Layers:
    files: Files
    work: Workspace
    grid: Grid
    made: dict[tuple[tuple[Layer, ...], str], Values] = field(default_factory=dict)

    @property
    def notes(self) -> Notes:
        return self.files.notes

    def once(self, source: str | Layer, product: str, make: Callable[[], Values]) -> Values:
        """Something made from a layer. It is known by the layer's whole lineage, as scenarios reuse names."""
        recipe = self.files.lineage(source), product
        if recipe not in self.made:
            self.made[recipe] = make()
        return self.made[recipe]

    def get(self, source: str | Layer, classes: bool = False) -> Values:
        """`classes` keeps the values as they are, where measurements would be interpolated."""
        layer = self.files.layer(source)
        classes = classes or bool(layer.lookup or layer.codes or layer.buffer_m)
        product = "classes" if classes and (layer.path or layer.of) else "values"
        with self.notes.blaming(self.files.key(layer)):
            return self.once(layer, product, lambda: self.finished(layer, self._source(layer, classes)))

    def in_use(self) -> dict[str, Values]:
        """The study's named layers that have been asked for, each as it was first made."""
        made: dict[Layer, Values] = {}
        for (lineage, product), values in self.made.items():
            if product in ("classes", "values"):
                made.setdefault(lineage[0], values)
        return {name: made[layer] for name, layer in self.files.study.layers.items() if layer in made}

    def measured(self, source: str | Layer) -> Values:
        """A layer as quantities. A text field will do if all of it reads as numbers."""
        values = self.get(source)
        with self.notes.blaming(self.files.key(self.files.layer(source))):
            return self._as_numbers(values)

    def _as_numbers(self, values: Values) -> Values:
        if not values.names:
            return values
        numbers = []
        for name in values.names:
            found = list(readings(name).values())
            if not found or ("," in name and len(set(found)) > 1):  # "1,200" is ambiguous; "1.200" is not
                raise InputError(
                    f'Its field holds text such as "{name}". Turn that into numbers with lookup, or score it '
                    "with classes."
                )
            numbers.append(found[0])
        spans = [(code, code) for code in range(1, len(numbers) + 1)]
        return self._mapped(values, partial(classify, spans=spans, results=numbers, other=np.nan))

    def filled(self, strip: Callable[[slice], Array], dtype: type = np.float32) -> Values:
        return Values(self.work.fill(self.grid.shape, dtype, strip))

    def _mapped(self, values: Values, change: Callable[[Array], Array], dtype: type = np.float32) -> Values:
        return self.filled(lambda rows: change(values[rows]), dtype)

    def _source(self, layer: Layer, classes: bool) -> Values:
        kind, source = layer.source
        if kind == "of":
            return self.get(source, classes)
        if kind == "slope_of":
            return self.filled(partial(slope_percent, self.elevation(source).store, self.grid.cell_m))
        if kind == "distance_to":
            return self._distance(self.files.layer(source))
        if kind == "watershed_of":
            return self._watershed(layer, source)
        file = self.files.open(layer)
        if isinstance(file, Raster):
            return read_raster(self.work, self.files, self.grid, layer, file, classes)
        return read_vector(self.work, self.grid, layer, file)

    def finished(self, layer: Layer, values: Values) -> Values:
        """After the layer's own steps, in the order that the schema lists them."""
        codes = values if layer.lookup else None
        if layer.lookup:
            values = self._looked_up(values, layer.lookup)
        if layer.codes:
            spans = [span for code in layer.codes for span in values.spans(code)]
            if not spans:
                raise InputError(
                    f"None of its codes is in the layer. {suggestion(str(layer.codes[0]), values.names)}"
                )
            values = self._mapped(values, partial(classify, spans=spans, results=[1] * len(spans), other=0))
        if layer.buffer_m and not self._buffered_as_shapes(layer):
            metres = distance.distances(self.work, values.store, self.grid.cell_m)
            if metres is not None:
                values = self._mapped(Values(metres), lambda found: found <= np.float32(layer.buffer_m))
        scale = np.float64(layer.scale * _METRES[layer.unit or "m"])
        if scale != 1 or layer.offset:
            values = self._mapped(self._as_numbers(values), lambda found: found * scale + layer.offset)
        if layer.gaps == "fill":
            values = replace(values, store=distance.filled(self.work, values.store, self.grid.cell_m))
        elif isinstance(number := layer.gaps, int | float):
            known = self._as_numbers(values)
            dtype = known.store.dtype.type
            values = self._mapped(known, lambda found: np.where(np.isnan(found), number, found), dtype)
        return replace(values, looked_up=codes) if codes else values

    def _buffered_as_shapes(self, layer: Layer) -> bool:
        return bool(layer.path) and not layer.field and self.files.vector(layer) is not None

    def _looked_up(self, values: Values, lookup: Lookup) -> Values:
        path = self.notes.origin.locate(lookup.table.path)
        table = read_table(path, lookup.table, [[lookup.key], [lookup.value]], values.names)
        self.notes.warn(*table.warnings, minor=True)
        key, column = fold(lookup.key), fold(lookup.value)
        found: dict[tuple[float, float], tuple[float, int]] = {}
        for row in table.rows:
            if column not in row.cells:
                continue
            written, number = table.text(row, key), table.number(row, column)
            code = written if values.names or "-" in written[1:] else table.number(row, key)
            for span in values.spans(code):
                if (earlier := found.setdefault(span, (number, row.line)))[0] != number:
                    raise InputError(
                        f"{table.place(row, key)}: {written} has another value in row {earlier[1]}. Keep one."
                    )
        results = [number for number, _ in found.values()]
        return self._mapped(values, partial(classify, spans=list(found), results=results, other=np.nan))

    def elevation(self, source: str | Layer) -> Values:
        """In metres, by the study's word or else the file's."""
        layer, values = self.files.layer(source), self.measured(source)
        file = self.files.open(self.files.root(layer))
        if not (layer.path and isinstance(file, Raster)) or layer.unit or layer.scale != 1:
            return values
        if unit := _UNIT_NAMES.get(file.unit):
            self.notes.note(
                f"{self.files.name(layer)}: its heights are in feet, and were turned into metres."
            )
            return self.once(layer, "metres", lambda: self._mapped(values, lambda feet: feet * _METRES[unit]))
        if file.crs and file.crs.is_projected and file.grid.unit_m != 1 and not file.unit:
            self.notes.warn(
                f"{self.files.name(layer)} is on a grid in feet, and its heights were taken as metres. Say "
                'which with unit = "ft" or "m".'
            )
        return values

    def _distance(self, target: Layer) -> Values:
        """Measured on a larger grid where need be, because the nearest stream may lie outside this one."""
        grid, extent = self.grid, self.files.bounds(target, self.grid)
        most = min(max(grid.shape) // 2, _FARTHEST) if target.path and all(map(math.isfinite, extent)) else 0
        wanted = grid.window(extent, pad=1) if most else grid.window(grid.bounds)
        rows, cols = (
            slice(int(np.clip(span.start, -most, 0)), int(np.clip(span.stop, size, size + most)))
            for span, size in zip(wanted, grid.shape, strict=True)
        )
        wider = replace(self, grid=grid.part(rows, cols), made={}) if most else self
        with self.notes.blaming(self.files.key(target)):
            if self._buffered_as_shapes(target) and (file := self.files.vector(target)):
                marks = read_vector(self.work, wider.grid, target, file, widened=True)
            else:
                marks = wider.get(target, classes=True)
        metres = distance.distances(self.work, marks.store, grid.cell_m)
        if metres is None:
            raise InputError(
                f"{self.files.name(target)} has no feature or non-zero cell on or near the grid. Check its "
                "CRS and codes."
            )

        def cropped(strip: slice) -> Array:
            down = slice(strip.start - rows.start, strip.stop - rows.start)
            return np.asarray(metres)[down, -cols.start : grid.shape[1] - cols.start]

        return self.filled(cropped)

    def _watershed(self, layer: Layer, dem: str | Layer) -> Values:
        point, crs = layer.outlet, self.files.open(self.files.root(dem)).crs
        if isinstance(point, str):
            file = self.files.open(self.files.layer(point))
            if isinstance(file, Raster) or len(file.shapes) != 1 or file.has_area:
                raise InputError(f"outlet {point} must hold exactly one point.")
            point, crs = file.shapes[0].centroid.coords[0], file.crs or crs
        x, y = point or (math.nan, math.nan)
        if crs is not None and crs != self.grid.crs:
            if crs.is_geographic and abs(y) > 90:
                raise InputError(
                    f"outlet is ({x:g}, {y:g}), but the DEM is in degrees. Give [longitude, latitude]."
                )
            [x], [y] = warp.transform(crs, self.grid.crs, [x], [y])
        heights = np.asarray(self.elevation(dem).store)
        if layer.streams:
            heights = heights - 20 * self.get(layer.streams, classes=True).marked(slice(None))
        inside, rival, rival_m = patiently(lambda: flow.watershed(heights, self.grid, (x, y), layer.snap_m))
        name, area_ha = self.files.name(layer), inside.sum() * self.grid.cell_ha
        self.notes.note(f"{name}: {area_ha:,.0f} ha drain through the outlet.")
        if rival > 2 * inside.sum():
            self.notes.warn(
                f"{name} has {area_ha:,.0f} ha, but the DEM has a stream that drains "
                f"{rival * self.grid.cell_ha:,.0f} ha {rival_m:,.0f} m from the outlet. If that one is "
                "meant, move the outlet, raise snap_m, or give streams."
            )
        elif inside[[0, -1]].any() or inside[:, [0, -1]].any():
            self.notes.warn(
                f"{name} reaches the edge of the DEM, so part of it may be missing. Use a larger DEM."
            )
        return Values(self.work.keep(inside.astype(np.float32)))
