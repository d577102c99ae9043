"""Values that may stand for no data, though their file does not say so."""

import re
from typing import Literal, NamedTuple

import numpy as np

from landalloc.runtime.strips import Array

Kind = Literal["measurements", "heights", "classes"]

_ENDS_OF_TYPES = {127, -127, -128, 255, 32767, 65535, 2**31 - 1, -(2**31), 2**32 - 1}
_TOPS_OF_SCALES = (100, 255)  # beside which, as beside 1, a 0 only says no
_MANY = 20  # distinct values, from which a layer counts as continuous
_BLOCK = 4  # cells
_CLIFF_M = 30


class Suspect(NamedTuple):
    value: float  # as the file stores it
    rest: tuple[float, float]  # the range of all the other values


def suspects(sample: Array, kind: Kind, scale: float = 1, offset: float = 0) -> list[Suspect]:
    """The lowest value and the highest, where they stand apart. `sample` has had the file's own scale."""
    values, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
    found = []
    for end, rest in ((0, values[1:]), (-1, values[:-1])) if len(values) > 1 else ():
        # As it was before single precision rounded it: -99.9, or 2**32 - 1.
        ends = (float(each) for each in _ENDS_OF_TYPES if np.float32(each) == values[end])
        stored = next(ends, float(str(values[end])))
        if (scale, offset) != (1, 0):
            stored = float(round((stored - offset) / (scale or 1)))
        if _stands_apart(stored, float(values[end]), counts[end] / counts.sum(), counts[end], rest, kind):
            found.append(Suspect(stored, (float(rest[0]), float(rest[-1]))))
    return found[-1:] if len(values) == 2 else found


def _is_usual(value: float) -> bool:
    return (
        value == -1
        or value in _ENDS_OF_TYPES
        or bool(re.fullmatch(r"-9|-?99+(\.9+)?|-?888+", f"{value:.10g}"))
    )


def _stands_apart(stored: float, value: float, share: float, cells: int, rest: Array, kind: Kind) -> bool:
    """A value that programs often use needs less of a gap than any other."""
    gap, span = float(np.abs(rest[[0, -1]] - value).min()), float(rest[-1] - rest[0])
    nearest = rest[:_MANY] if value < rest[0] else rest[-_MANY:]
    step = float(np.ptp(nearest)) / _MANY if len(rest) >= _MANY else None  # between the values at this end
    if not rest.any():  # a mask
        return False
    if kind == "classes":
        return _is_usual(stored) and (gap > 2 * span + 1 or value < 0 <= rest[0])
    if stored != 0 and not _is_usual(stored):
        return step is not None and cells >= _BLOCK and gap > 3 * span
    if stored == 0 and cells < _BLOCK and not (kind == "heights" and gap > span / 4):
        return False
    if stored == 0 and len(rest) == 1 and (share > 0.5 or abs(rest[0]) <= 1 or rest[0] in _TOPS_OF_SCALES):
        return False
    if (stored <= -9 and rest[0] >= 0) or (kind == "heights" and step and gap > max(_CLIFF_M, 20 * step)):
        return True
    return gap > max(span / 4, 5 * step) if step else gap > 2 * span
