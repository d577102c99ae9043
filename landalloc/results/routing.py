"""The routed effect of a piece of change, or of one cell."""

from typing import NotRequired, TypedDict

import numpy as np

from landalloc.land.land import Land
from landalloc.land.sediment import Sediment
from landalloc.runtime.strips import Array
from landalloc.solving.accounts import Account
from landalloc.solving.effects import counted
from landalloc.vocabulary import NONE
from landalloc.watershed.sediment import Sets

ALL_SEDIMENT = Account("sediment", (), ())


class SedimentWorking(TypedDict):
    """On one map, in tonnes a year."""

    soil_loss_t: float
    delivery_ratio: float
    export_t: float
    effects_t: NotRequired[dict[str, float]]  # on the export of all the land, if this cell alone had that use


class RoutedWorks:
    """`lot` is each cell's work or NONE, and `choice` each work's new use."""

    def __init__(self, land: Land, sediment: Sediment, lot: Array, choice: Array) -> None:
        self._land, self._today = land, sediment.at_places(land.problem.current)
        self._sets, self._choice = Sets.numbered(sediment.at_places(lot), len(choice)), choice
        self._wanted = np.arange(land.problem.uses + 1)[:, None] == choice

    def alone(self, account: Account) -> Array:
        """What each adds on today's land."""
        routing = counted(self._land, account).routed(self._today)
        return self._in_tonnes(routing.effects(self._land.work, self._sets, self._wanted))

    def so_far(self, order: Array) -> Array:
        """What the export has gained after each, when they are carried out in this order."""
        routing = counted(self._land, ALL_SEDIMENT).routed(self._today)
        return np.cumsum(
            self._in_tonnes(routing.change(self._sets, order, self._wanted, self._choice))[order]
        )

    def _in_tonnes(self, effects: Array) -> Array:
        return np.asarray(effects.sum(axis=0) * self._land.grid.cell_ha)


def sediment_working(
    land: Land, sediment: Sediment, labels: Array, cell: tuple[int, int], is_open: bool
) -> SedimentWorking:
    place = np.flatnonzero(sediment.streams.slopes.cells == np.ravel_multi_index(cell, land.grid.shape))
    routing, cell_ha = sediment.routed(sediment.at_places(labels)), land.grid.cell_ha
    found = SedimentWorking(  # a stream may have no place, and then each sum is of nothing
        soil_loss_t=routing.loss[place].sum() * cell_ha,
        delivery_ratio=routing.delivered()[place].sum() * bool(routing.loss[place].any()),
        export_t=routing.export[place].sum() * cell_ha,
    )
    if is_open:
        effects = routing.effects(
            land.work, Sets.single(place), np.ones((land.problem.uses + 1, len(place)), bool)
        )
        found["effects_t"] = dict(zip(land.problem.names, effects[:NONE].sum(axis=1) * cell_ha, strict=True))
    return found
