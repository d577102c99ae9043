"""Several memberships as one suitability."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from landalloc.errors import InputError
from landalloc.runtime.strips import Array


def combine(
    memberships: Sequence[ArrayLike],
    weights: Sequence[float] | None = None,
    method: Literal["wlc", "owa", "limiting"] = "wlc",
    *,
    vetoes: Sequence[bool] | None = None,
    order_weights: Sequence[float] = (),
) -> Array:
    """Suitability from 0 to 1; NaN where a veto's membership is 0, or no weighted criterion has data.

    Where a membership is NaN, that criterion is left out and the others' weights are scaled up.
    `wlc` is the weighted mean, and `limiting` the lowest membership among those with weight. `owa` sorts the
    memberships from the lowest and weighs each by its own weight times that place's order weight
    (Malczewski, 1999).
    """
    maps = [np.asarray(layer) for layer in memberships]
    weights = [1.0] * len(maps) if weights is None else [float(weight) for weight in weights]
    if len(weights) != len(maps) or not all(0 <= weight < np.inf for weight in weights) or not any(weights):
        raise InputError(f"weights is {weights}. Give {len(maps)} numbers of 0 or more, not all 0.")
    if method not in ("wlc", "owa", "limiting") or (method == "owa" and len(order_weights) != len(maps)):
        raise InputError('Choose "wlc", "limiting", or "owa" with one order weight per criterion.')

    with np.errstate(invalid="ignore"):
        if method == "limiting":
            weighted = [layer for layer, weight in zip(maps, weights, strict=True) if weight]
            score = np.fmin.reduce(weighted) * 1.0  # as floats, which can hold NaN
        elif method == "owa":
            order = np.argsort(maps, axis=0, kind="stable")
            shares = [np.take(weights, at) * share for at, share in zip(order, order_weights, strict=True)]
            ordered = np.take_along_axis(np.array(maps), order, axis=0)
            # Where the places that have weight hold no data, the order weights have no say.
            score = _mean(list(ordered), shares)
            score = np.where(np.isnan(score), _mean(maps, weights), score)
        else:
            score = _mean(maps, weights)
    result = np.asarray(score)
    for layer, veto in zip(maps, vetoes if vetoes is not None else [False] * len(maps), strict=True):
        if veto:
            np.copyto(result, np.nan, where=layer == 0)
    return result


def _mean(maps: Sequence[Array], weights: Sequence[float | Array]) -> Array:
    """Both branches round alike, so a cell's score does not depend on gaps elsewhere in its strip."""
    dtype = np.result_type(*maps, np.float32)
    total, present = np.zeros((), dtype), np.zeros((), dtype)
    for layer, given in zip(maps, weights, strict=True):
        weight = np.asarray(given, dtype)
        if (missing := np.isnan(layer)).any():
            layer, weight = np.where(missing, 0, layer), np.where(missing, 0, weight)
        total, present = total + layer * weight, present + weight
    return np.asarray(total / present)
