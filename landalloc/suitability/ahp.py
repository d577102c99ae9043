"""Weights from pairwise comparisons: Saaty's analytic hierarchy process."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from landalloc.errors import InputError
from landalloc.runtime.strips import Array

# Saaty's (1980) mean consistency index of random matrices, from order 3 to 15.
_RANDOM_INDEX = (0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49, 1.51, 1.48, 1.56, 1.57, 1.59)


class Priorities(NamedTuple):
    weights: Array
    consistency_ratio: float  # above 0.1, the comparisons contradict each other


def ahp(comparisons: Sequence[Sequence[float]]) -> Priorities:
    """The principal eigenvector of a matrix, given in full or as the rows above its diagonal."""
    lengths = [len(row) for row in comparisons]
    size = len(lengths) if set(lengths) == {len(lengths)} and (lengths != [1]) else len(lengths) + 1
    if size != len(lengths) and lengths != list(range(size - 1, 0, -1)):
        raise InputError("Give a square matrix of comparisons, or just the rows above its diagonal.")
    rows_above = [row[len(row) - (size - 1 - at) :] for at, row in enumerate(comparisons)]
    above = np.array([value for row in rows_above for value in row], float)
    if not (np.isfinite(above) & (above > 0)).all():
        raise InputError("Every comparison must be a number above 0.")
    matrix, (rows, cols) = np.ones((size, size)), np.triu_indices(size, 1)
    matrix[rows, cols], matrix[cols, rows] = above, 1 / above
    values, vectors = np.linalg.eig(matrix)
    principal = values.real.argmax()
    weights = vectors[:, principal].real / vectors[:, principal].real.sum()
    if size < 3:
        return Priorities(weights, 0.0)
    index = (values[principal].real - size) / (size - 1)
    return Priorities(weights, max(float(index), 0.0) / _RANDOM_INDEX[min(size, 15) - 3])
