"""A solved study."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from landalloc.land.land import Land
from landalloc.planning import Plan, Rule
from landalloc.runtime.strips import Array, cross_table, rows_of
from landalloc.solving.rules import Formulation
from landalloc.study.schema import Study
from landalloc.vocabulary import NONE

if TYPE_CHECKING:
    from landalloc.allocation.engine import Placement


@dataclass(frozen=True)
class Answer:
    study: Study
    formulation: Formulation
    plan: Plan

    @cached_property
    def rules(self) -> list[Rule]:
        """The plan's rules with their ranges, over all the quantities: ready to value any land."""
        pairs = zip(self.plan.model.rules, self.formulation.model.rules, strict=True)
        return [replace(ranged, form=stated.form) for ranged, stated in pairs]

    @cached_property
    def planned_values(self) -> list[float]:
        return [rule.form.at(self.plan.variables) for rule in self.plan.model.rules]

    @cached_property
    def planned_quantities(self) -> Array:
        """For a plan over hectares alone, with each layer at its mean."""
        means, variables = self.formulation.variables.means, self.plan.variables
        return variables.reshape(means.shape) if variables.size == means.size else means * self.plan.areas_ha


@dataclass(frozen=True)
class MapAnswer(Answer):
    """The answer to a study that has `[land]`."""

    land: Land
    placement: Placement
    gaps: tuple[float, float] | None = (
        None  # for `joint`: how far its goals and its tie-break can be from best
    )

    @cached_property
    def quantities(self) -> Array:
        """Measured on the finished map."""
        return self.land.measure(self.placement.labels)

    @cached_property
    def cells_by_zone(self) -> Array:
        """(zones, uses), for every zone of the land, whether or not the plan tells it apart."""
        zones, counts = self.land.zones, self.placement.problem.counts
        if zones is None or len(zones.names) == len(counts):
            return counts
        maps = partial(rows_of, zones.cells), partial(rows_of, self.placement.labels)
        size = len(zones.names), counts.shape[1]
        return cross_table(self.land.work, self.land.grid.shape, size, *maps)[:NONE, :NONE]
