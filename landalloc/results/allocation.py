"""The figures of the finished map."""

import numpy as np

from landalloc.allocation.shape import cover_of, edges, patches
from landalloc.results.land import cells_by_uses
from landalloc.results.summary import AllocationSummary, JointSummary, ZoneAllocation
from landalloc.results.valuing import named, named_table, pattern
from landalloc.solving.answer import MapAnswer
from landalloc.solving.placing import preferences_of
from landalloc.vocabulary import NONE


def allocation_summary(answer: MapAnswer) -> AllocationSummary:
    study, land, placement = answer.study, answer.land, answer.placement
    uses, cell_ha, (width_m, height_m) = list(study.uses), land.grid.cell_ha, land.grid.cell_m
    cells = np.rint(answer.quantities[0] / cell_ha).astype(int)
    on_map = pattern(answer.plan.model, answer.rules, answer.quantities)
    cover = cover_of(land.work, placement.problem, placement.labels)
    found = patches(land.work, cover, preferences_of(study, land).min_patch_cells)
    small_ha = named(uses, found.short * cell_ha)
    beside, above = edges(land.work, cover)
    summary = AllocationSummary(
        method=study.allocation.method,
        cell_ha=cell_ha,
        cells=named(uses, cells.sum(axis=0)),
        unallocated_cells=land.coverage.cells["open"] - int(cells.sum()),
        total_suitability=placement.total,
        upper_bound=placement.upper_bound,
        gap=(placement.upper_bound - placement.total) / (placement.upper_bound or 1.0),
        goals=on_map["goals"],
        constraints=on_map["constraints"],
        patches=named(uses, found.number),
        small_patches_ha={use: area for use, area in small_ha.items() if study.uses[use].min_patch_ha},
        unlike_pairs=beside + above,
        edge_km=(beside * height_m + above * width_m) / 1000,
    )
    if land.problem.zone_names:
        summary["zones"] = {
            zone: ZoneAllocation(cells=named(uses, counts), prices=named(uses, prices))
            for zone, counts, prices in zip(land.problem.zone_names, cells, placement.prices, strict=True)
        }
    else:
        summary["prices"] = named(uses, placement.prices[0])
    if land.problem.current is not None:
        moves = cells_by_uses(land, land.problem.current, placement.labels)
        summary["changed_ha"] = float(moves.sum() - np.trace(moves)) * cell_ha
        summary["changes_ha"] = named_table(uses, uses, moves[:, :NONE] * cell_ha)
    if answer.gaps:
        (gap, suitability_gap), miss = answer.gaps, _worst_miss_cells(answer)
        summary["joint"] = JointSummary(gap=gap, suitability_gap=suitability_gap, worst_miss_cells=miss)
    return summary


def _worst_miss_cells(answer: MapAnswer) -> float:
    """By how many cells' worth the map misses its worst hard rule, at the rule's mean worth per cell."""
    model, quantities, misses = answer.formulation.model, answer.quantities, [0.0]
    for rule in model.rules:
        if rule.hard:
            area_ha = quantities.reshape(-1)[np.unique(rule.form.columns % model.size)].sum()
            amount = rule.form.size_at(quantities)
            per_ha = amount / area_ha if amount else rule.form.largest
            misses.append(rule.miss(rule.form.at(quantities)) / (per_ha * answer.land.grid.cell_ha))
    return round(max(misses), 6)
