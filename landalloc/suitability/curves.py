"""Membership curves: how well a value suits a use, from 0 to 1."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from landalloc.errors import InputError, suggestion
from landalloc.runtime.strips import Array

# Each takes the position along the ramp: 0 at the outer control point, 1 at the inner one.
_SHAPES: dict[str, Callable[[Array], Array]] = {
    "linear": lambda t: np.clip(t, 0, 1, out=t),
    "sigmoidal": lambda t: np.sin(t.clip(0, 1) * (np.pi / 2)) ** 2,
    "j_shaped": lambda t: 1 / (1 + (1 - np.minimum(t, 1)) ** 2),
}


def membership(
    values: ArrayLike,
    *,
    rises: Sequence[float] | None = None,
    falls: Sequence[float] | None = None,
    shape: str = "linear",
    points: Sequence[Sequence[float]] = (),
) -> Array:
    """Membership by a curve that `rises` from a to b, `falls` from c to d, or both; or through `points`.

    `sigmoidal` is the squared cosine. `j_shaped` is Burrough's 1 / (1 + ((x - b) / (b - a))**2), which is
    0.5 at a and d and never reaches 0.
    """
    x = np.atleast_1d(np.ma.filled(np.ma.asarray(values, _float_type(values)), np.nan))
    if shape not in _SHAPES:
        raise InputError(f'shape is "{shape}". {suggestion(shape, _SHAPES)}')
    if bool(len(points)) == (rises is not None or falls is not None):
        raise InputError("Give rises, falls or both; or else points.")
    for series in (rises, falls, [point[0] for point in points]):
        if series is not None and not all(a < b for a, b in pairwise(series)):
            raise InputError(f"The control points {list(series)} are out of order. Put the smaller first.")
    if len(points):
        along, heights = np.transpose(points)
        return np.asarray(np.interp(x, along, heights), x.dtype).reshape(np.shape(values))
    ramps = [] if rises is None else [(float(rises[0]), float(rises[1]))]  # from outer to inner
    if falls is not None:
        ramps.append((float(falls[1]), float(falls[0])))
    sides = [_SHAPES[shape]((x - outer) / (inner - outer)) for outer, inner in ramps]
    lowest: Array = sides[0] if len(sides) == 1 else np.minimum(*sides)
    return lowest.reshape(np.shape(values))


def _float_type(values: ArrayLike) -> type[np.floating]:
    return np.float32 if getattr(values, "dtype", None) == np.float32 else np.float64


def classify(
    values: Array, spans: Sequence[tuple[float, float]], results: Sequence[float], other: float
) -> Array:
    """The result of the span (ends included) that holds each value; `other` if none does, NaN for NaN."""
    order = sorted(range(len(spans)), key=spans.__getitem__)
    lows, highs = np.array([(-np.inf, -np.inf), *(spans[at] for at in order)], values.dtype).T
    outcomes = np.array([other, *(results[at] for at in order)], np.float32)
    at = np.searchsorted(lows, values, side="right") - 1
    found: Array = np.where(values <= highs[at], outcomes[at], np.float32(other))
    found[np.isnan(values)] = np.nan
    return found
