"""Zones on the map."""

import numpy as np

from landalloc.errors import figure
from landalloc.land.coverage import Coverage
from landalloc.land.layers import Layers
from landalloc.land.values import Values
from landalloc.runtime.strips import Array, Store
from landalloc.study.checks import MAX_ZONES
from landalloc.study.layers import Layer

UNZONED = "unzoned"


def find_zones(source: str | Layer, layers: Layers, coverage: Coverage) -> tuple[Store, tuple[str, ...]]:
    """Each cell's index among the zones that hold open land, and their names."""
    work, notes, layer, shape = layers.work, layers.notes, layers.files.layer(source), layers.grid.shape
    remedy = "Is it the right layer, and the right field?"
    too_many = f" has more than {MAX_ZONES:,} zones, which is the limit. {remedy}"
    if layer.path and (file := layers.files.vector(layer)) and file.values is None:  # each shape is a zone
        if len(file.shapes) > MAX_ZONES:
            raise notes.origin.error(("land", "zones"), too_many)
        numbers = np.arange(1, len(file.shapes) + 1, dtype=np.float32)
        values = layers.finished(layer, Values(file.burnt(work, layers.grid, numbers)))
    else:
        values = layers.get(layer, classes=True)

    def present(rows: slice) -> tuple[Array, int]:
        codes = values[rows][coverage.is_open(rows)]
        return np.unique(codes[~np.isnan(codes)]), int(np.isnan(codes).sum())

    codes, outside = np.zeros(0, values.store.dtype), 0
    for found, missing in work.map(present, work.strips((4, *shape))):
        codes, outside = np.union1d(codes, found), outside + missing
        if len(codes) > MAX_ZONES:
            raise notes.origin.error(("land", "zones"), too_many)
    if not len(codes):
        apart = layers.files.apart(layer, layers.grid)
        raise notes.origin.error(("land", "zones"), f" covers none of the open land. {apart}")
    names = [values.label(code) for code in codes.tolist()]
    if outside:
        names.append(UNZONED)
        notes.warn(
            f"{figure(outside * layers.grid.cell_ha)} ha of open land lie in no zone, and form the zone "
            f'"{UNZONED}". To join them to the nearest zone, give the layer gaps = "fill".'
        )
    # NaN sorts last, which is where the unzoned land stands.
    last = len(names) - 1
    zones = work.fill(shape, np.int32, lambda rows: codes.searchsorted(values[rows]).clip(max=last))
    return zones, tuple(names)
