"""The land's figures, and its capability today and under the map."""

from functools import partial

from landalloc.land.land import Land
from landalloc.results import summary as parts
from landalloc.results.valuing import named, named_table
from landalloc.runtime.strips import Array, Store, cross_table, rows_of
from landalloc.solving.answer import MapAnswer
from landalloc.vocabulary import NONE


def land_summary(land: Land) -> parts.LandSummary:
    grid, cells = land.grid, land.coverage.cells
    ratios = {use: scorer.consistency_ratio for use, scorer in land.scorers.items()}
    summary = parts.LandSummary(
        crs=grid.crs and grid.crs.to_wkt(),
        transform=list(grid.transform[:6]),
        shape=list(grid.shape),
        cells=cells,
        areas_ha={kind: count * grid.cell_ha for kind, count in cells.items()},
        beyond_grid_ha=land.coverage.beyond_ha,
        gaps_ha={layer: count * grid.cell_ha for layer, count in land.coverage.gaps.items()},
        open_to_ha=named(land.scorers, land.allowed[0].sum(axis=0)),
        weights={use: list(scorer.weights) for use, scorer in land.scorers.items()},
        consistency_ratios={use: ratio for use, ratio in ratios.items() if ratio is not None},
    )
    if land.problem.current is not None:
        summary["vetoed_today_ha"] = land.coverage.vetoed_cells * grid.cell_ha
    if cross := land.cross:
        rows, columns = cross.class_names(0), cross.class_names(1)
        maps = partial(cross.classes, 0), partial(cross.classes, 1)
        counts = cross_table(land.work, grid.shape, (len(rows), len(columns)), *maps)
        areas = named_table(rows, columns, counts[:NONE, :NONE] * grid.cell_ha)
        summary["cross"] = parts.CrossSummary(rows=cross.layers[0], columns=cross.layers[1], areas_ha=areas)
    return summary


def cells_by_uses(land: Land, first: Store, second: Store) -> Array:
    """Cells by their use in each of two maps. The last column is for those with none in the second."""
    uses = land.problem.uses
    maps = partial(rows_of, first), partial(rows_of, second)
    return cross_table(land.work, first.shape, (uses, uses), *maps)[:NONE]


def capability_summary(answer: MapAnswer, capable: Store) -> parts.CapabilitySummary:
    land, uses = answer.land, answer.land.problem.names
    planned = cells_by_uses(land, capable, answer.placement.labels) * land.grid.cell_ha
    table = named_table(uses, uses, planned[:, :NONE])
    summary = parts.CapabilitySummary(areas_ha=named(uses, planned.sum(axis=1)), planned_ha=table)
    if land.problem.current is not None:
        today = cells_by_uses(land, capable, land.problem.current) * land.grid.cell_ha
        summary["today_ha"] = named_table(uses, uses, today[:, :NONE])
    return summary
