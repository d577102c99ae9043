"""Soil loss and sediment, today and under the map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from landalloc.results.summary import ErosionSummary, SoilLossSummary, ZoneSoilLoss
from landalloc.runtime.strips import Array, Store, rows_of
from landalloc.solving.answer import MapAnswer
from landalloc.study.processes import Erosion
from landalloc.vocabulary import DEFAULT_C

if TYPE_CHECKING:
    from landalloc.land.shedding import Shedding, Tonnes


def erosion_summary(answer: MapAnswer, options: Erosion, shedding: Shedding) -> ErosionSummary:
    land, formulation = answer.land, answer.formulation
    maps = {"planned": (answer.placement.labels, answer.quantities)}
    if land.problem.current is not None and land.today is not None:
        maps = {"today": (land.problem.current, land.today)} | maps
    by_zone: dict[str, Tonnes] = {}
    if options.counts_locked_land or land.zones:
        by_zone = {name: answer.tonnes if name == "planned" else formulation.tonnes_today for name in maps}

    def soil_loss(name: str, labels: Store, quantities: Array) -> SoilLossSummary:
        if options.counts_locked_land:
            lost, exported = by_zone[name].erosion.sum(), by_zone[name].sediment.sum()
        else:  # a zone may have a figure of its own
            lost = (formulation.coefficients.of("erosion") * quantities).sum()
            exported = lost * formulation.coefficients.delivery_ratio
        counted, above = _cells(answer, shedding, labels, options.tolerable_t_ha)
        return SoilLossSummary(
            soil_loss_t=lost,
            mean_t_ha=lost / (counted * land.grid.cell_ha or 1.0),
            sediment_t=exported,
            above_tolerable_ha=above * land.grid.cell_ha,
            left_out_ha=(land.coverage.cells["inside"] - counted) * land.grid.cell_ha,
        )

    found = {name: soil_loss(name, *each) for name, each in maps.items()}
    planned, ratio = found["planned"], formulation.coefficients.delivery_ratio
    summary = ErosionSummary(
        model=options.model,
        delivery_ratio=planned["sediment_t"] / (planned["soil_loss_t"] or 1.0) if land.sediment else ratio,
        tolerable_t_ha=options.tolerable_t_ha,
        planned=planned,
    )
    if "today" in found:
        summary["today"] = found["today"]
    if (streams := shedding.soil.streams) is not None:
        cells = land.work.total(lambda rows: np.count_nonzero(rows_of(streams, rows)), land.grid.shape)
        summary["stream_ha"] = int(cells) * land.grid.cell_ha
        summary["no_stream_ha"], summary["default_c"] = shedding.stranded_ha, DEFAULT_C
    if land.zones:
        summary["zones"] = {
            zone: {
                name: ZoneSoilLoss(soil_loss_t=each.erosion[at].sum(), sediment_t=each.sediment[at].sum())
                for name, each in by_zone.items()
            }
            for at, zone in enumerate(shedding.zone_names)
        }
    return summary


def _cells(answer: MapAnswer, shedding: Shedding, labels: Store, tolerable_t_ha: float) -> list[int]:
    """Those that are counted, and those that lose more than is tolerable."""
    soil = shedding.soil

    def count(rows: slice) -> list[int]:
        loss = soil.under(labels, rows)
        return [int(np.count_nonzero(~np.isnan(loss))), int(np.count_nonzero(loss > tolerable_t_ha))]

    return [int(cells) for cells in answer.land.work.total(count, (4, *labels.shape))]
