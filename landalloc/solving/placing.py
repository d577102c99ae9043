"""Plan, then place: the plan's hectares go to the cells that suit them best."""

from dataclasses import replace

import numpy as np

from landalloc.allocation.engine import Preferences, place, staying
from landalloc.allocation.mola import ranking
from landalloc.land.land import Land
from landalloc.planning.rounding import cell_counts
from landalloc.runtime.strips import Array
from landalloc.solving.answer import Answer, MapAnswer
from landalloc.study.schema import Study


def place_plan(planned: Answer, land: Land) -> MapAnswer:
    study, plan = planned.study, planned.plan
    counts = cell_counts(plan.model, land.groups, plan.areas_ha, land.grid.cell_ha)
    placement = place(land.work, replace(land.problem, counts=counts), preferences_of(study, land))
    return MapAnswer(study, planned.formulation, plan, land, placement)


def preferences_of(study: Study, land: Land) -> Preferences:
    uses, options = study.uses.values(), study.allocation
    return Preferences(
        method="mola" if options.method == "mola" else "optimal",
        weights=np.array([use.weight for use in uses]),
        min_patch_cells=np.ceil([use.min_patch_ha / land.grid.cell_ha - 1e-6 for use in uses]).astype(
            np.int64
        ),
        keep_current=options.keep_current,
        compactness_budget=options.compactness_budget,
    )


def mola_ranking(study: Study, land: Land) -> tuple[Array, Array]:
    """The ranking that MOLA works from, with any bonus for staying."""
    return ranking(land.work, staying(land.work, land.problem, preferences_of(study, land)))
