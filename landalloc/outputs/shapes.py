"""The works, the parcels and the zones as vector files, each with its figures."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio import features

from landalloc.allocation.portions import portions_of
from landalloc.gis.grid import Grid
from landalloc.gis.maps import UNALLOCATED, UNCHANGED
from landalloc.gis.project import Outlines, ProjectLayer
from landalloc.gis.vectors import write_polygons, write_table
from landalloc.land.parcels import Parcels
from landalloc.outputs.tables import UNALLOCATED_USE, Row, work_rows
from landalloc.results.summary import Summary
from landalloc.results.works import Works
from landalloc.runtime.strips import Array
from landalloc.solving.answer import MapAnswer
from landalloc.vocabulary import NONE

_AS_IT_IS = "(as it is)"


def write_shapes(
    answer: MapAnswer, summary: Summary, works: Works | None, folder: Path
) -> Iterator[ProjectLayer]:
    """Gives each file's layer for the project."""
    grid, rows = answer.land.grid, work_rows(summary)
    fills = {use: (entry["label"], entry["color"]) for use, entry in summary["uses"].items()}
    if works:
        shapes, names = _traced(works.cells, len(rows), grid), ["order", "from", "to", "area_ha"]
        columns = (
            _columns(rows)
            if rows
            else {name: np.zeros(0, object if name in names[1:3] else float) for name in names}
        )
        write_polygons(folder / "changes.gpkg", "changes", shapes, columns, grid.crs, "MultiPolygon")
        others = {UNALLOCATED_USE: (UNALLOCATED.label, UNALLOCATED.color)}
        style = Outlines(grid.crs, "to", _present(fills | others, columns["to"]), label="order")
        yield ProjectLayer("Plan", "changes.gpkg", "Works, by new use", style, visible=True)
    if parcels := answer.land.parcels:
        yield _write_parcels(answer, parcels, works, rows, fills, folder)


def _present(fills: dict[str, tuple[str, str]], values: Iterable[object]) -> dict[str, tuple[str, str]]:
    seen = set(values)
    return {value: fill for value, fill in fills.items() if value in seen}


def _traced(numbers: Array, count: int, grid: Grid) -> Array:
    """A multipolygon for each number from 1."""
    traced = list(features.shapes(numbers, numbers > 0, transform=grid.transform))
    traced.sort(key=lambda pair: pair[1])
    rings = [ring for shape, _ in traced for ring in shape["coordinates"]]
    points = np.array([point for ring in rings for point in ring]).reshape(-1, 2)
    sizes: tuple[Iterable[int], ...] = (
        [len(ring) for ring in rings],
        [len(shape["coordinates"]) for shape, _ in traced],
        np.bincount([int(number) - 1 for _, number in traced], minlength=count) if traced else [],
    )
    offsets = tuple(np.cumsum([0, *each]) for each in sizes)
    return np.asarray(shapely.from_ragged_array(shapely.GeometryType.MULTIPOLYGON, points, offsets))


def _columns(rows: list[Row], taken: Iterable[str] = ()) -> dict[str, Any]:
    names = _free_names(rows[0], taken)
    return {names[column]: [row[column] for row in rows] for column in rows[0]}


def _free_names(wanted: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """A GeoPackage takes names that differ only in case for the same."""
    seen, names = {name.casefold() for name in ("fid", "geom", "geometry", *taken)}, {}
    for column in wanted:
        names[column] = column
        while names[column].casefold() in seen:
            names[column] = f"plan_{names[column]}"
        seen.add(names[column].casefold())
    return names


def _write_parcels(
    answer: MapAnswer, parcels: Parcels, works: Works | None, listed: list[Row],
    fills: dict[str, tuple[str, str]], folder: Path,
) -> ProjectLayer:  # fmt: skip
    grid, rows = answer.land.grid, _parcel_rows(answer, parcels, works, listed)
    if parcels.file:
        table, crs = parcels.file.whole(), parcels.file.crs
        parcel = np.full(len(table), NONE)
        parcel[parcels.file.numbers] = parcels.of_shapes
        rows.append(dict.fromkeys(rows[0]))  # for a feature that holds no open land
        columns = _columns([rows[each] for each in parcel], table.columns)
        write_table(folder / "parcels.gpkg", "parcels", table, columns, crs)
    else:
        crs, columns = grid.crs, _columns(rows)
        shapes = _traced(np.asarray(parcels.cells) + 1, len(rows), grid)
        write_polygons(folder / "parcels.gpkg", "parcels", shapes, columns, crs, "MultiPolygon")
    field = next(name for name in columns if name.endswith("planned_use"))
    others = {
        UNALLOCATED_USE: (UNALLOCATED.label, UNALLOCATED.color),
        _AS_IT_IS: (UNCHANGED.label, UNCHANGED.color),
    }
    return ProjectLayer(
        "Plan", "parcels.gpkg", "Parcels", Outlines(crs, field, _present(fills | others, columns[field]))
    )


def _parcel_rows(answer: MapAnswer, parcels: Parcels, works: Works | None, listed: list[Row]) -> list[Row]:
    land, uses, count = answer.land, list(answer.study.uses), len(parcels.names)
    assert answer.parcel_choices is not None
    portions = portions_of(land.work, land.problem, parcels.cells)
    today, area_ha = portions.today_cells(count), portions.by_lot(portions.cells, count) * land.grid.cell_ha
    is_pure, main = (today > 0).sum(axis=1) == 1, today.argmax(axis=1)
    choice = np.where(is_pure & (answer.parcel_choices > len(uses)), main, answer.parcel_choices)
    kept = np.column_stack([today, np.zeros(count), today.sum(axis=1)])[np.arange(count), choice]
    columns: dict[str, list[Any]] = {"parcel": parcels.names, "area_ha": area_ha.tolist()}
    columns["planned_use"] = np.array([*uses, UNALLOCATED_USE, _AS_IT_IS], object)[choice].tolist()
    if land.problem.current is not None:
        columns["current_use"] = np.array(uses, object)[main].tolist()
        columns["changed_ha"] = ((today.sum(axis=1) - kept) * land.grid.cell_ha).tolist()
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    if works and works.parcels is not None and listed:
        figures = [
            name
            for name in listed[0]
            if name == "order" or name in works.summary["items"][0]["costs"] or name.startswith("effect: ")
        ]
        of_parcel = dict(zip(works.parcels.tolist(), listed, strict=True))
        for parcel, row in enumerate(rows):
            row |= {
                name: of_parcel[parcel][name] if parcel in of_parcel else None if name == "order" else 0.0
                for name in figures
                if name not in columns
            }
    return rows
