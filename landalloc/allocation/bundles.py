"""Parcels that are too small to change alone, tied to their neighbours."""

import numpy as np
from scipy import ndimage, sparse

from landalloc.runtime.strips import Array
from landalloc.vocabulary import NONE


def bundled(parcel: Array, cells: Array, kind: Array, least: int) -> Array:
    """Each parcel's bundle. One that is too small keeps joining the smallest neighbour of its `kind`."""
    pairs = []
    for one, other in ((parcel[1:], parcel[:-1]), (parcel[:, 1:], parcel[:, :-1])):
        touch = (one != other) & (one != NONE) & (other != NONE) & (kind[one] == kind[other])
        pairs += [(one[touch], other[touch]), (other[touch], one[touch])]
    first, second = map(np.concatenate, zip(*pairs, strict=True))
    beside = sparse.csr_array((np.ones(len(first), bool), (first, second)), (len(cells),) * 2)
    bundle, size, members = np.arange(len(cells)), cells.copy(), {at: [at] for at in range(len(cells))}
    for at in np.flatnonzero(cells < least).tolist():
        while size[own := bundle[at]] < least:
            near = [beside.indices[beside.indptr[each] : beside.indptr[each + 1]] for each in members[own]]
            if not len(others := np.setdiff1d(bundle[np.concatenate(near)], own)):
                break
            joined = others[size[others].argmin()]
            bundle[members[own]], size[joined] = joined, size[joined] + size[own]
            members[joined] += members.pop(own)
    return np.asarray(np.unique(bundle, return_inverse=True)[1])


def has_small_piece(lot: Array, lots: int, changes: Array, least: int) -> Array:
    """For each lot, whether its cells that `changes` marks leave a piece under `least` cells."""
    changes = changes & (lot != NONE)
    # On a grid twice as fine, a link between two cells is drawn only within one lot.
    fine = np.zeros((2 * lot.shape[0] - 1, 2 * lot.shape[1] - 1), bool)
    fine[::2, ::2] = changes
    fine[1::2, ::2] = changes[1:] & changes[:-1] & (lot[1:] == lot[:-1])
    fine[::2, 1::2] = changes[:, 1:] & changes[:, :-1] & (lot[:, 1:] == lot[:, :-1])
    piece = ndimage.label(fine)[0][::2, ::2][changes]
    return np.bincount(lot[changes], np.bincount(piece)[piece] < least, lots) > 0
