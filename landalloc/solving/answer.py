"""A solved study."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from landalloc.land.land import Land
from landalloc.planning import Plan, Rule
from landalloc.runtime.strips import Array
from landalloc.solving.rules import Formulation
from landalloc.study.schema import Study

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
