"""The land by zone and by today's use, for a plan that says what changes into what."""

import numpy as np

from landalloc.planning.model import Strata
from landalloc.runtime.strips import Array, Store, Workspace, rows_of
from landalloc.vocabulary import NONE


def stratified(work: Workspace, zones: Store | None, current: Store, uses: int) -> tuple[Store, Strata]:
    """Each open cell's stratum, among those that hold any."""

    def codes(rows: slice) -> Array:
        today = rows_of(current, rows).astype(np.int32)
        return today if zones is None else np.where(today == NONE, NONE, rows_of(zones, rows) * uses + today)

    def seen(rows: slice) -> Array:
        return np.flatnonzero(np.bincount(codes(rows).reshape(-1) + 1)[1:])

    present = np.unique(np.concatenate(work.each(seen, work.strips((4, *current.shape)))))
    numbers = np.zeros(present[-1] + 2, np.int32)  # NONE indexes the last
    numbers[present] = np.arange(len(present))
    return work.fill(current.shape, np.int32, lambda rows: numbers[codes(rows)]), Strata(
        *np.divmod(present, uses)
    )
