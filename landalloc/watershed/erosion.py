"""The terrain's part of the Revised Universal Soil Loss Equation, and the sediment delivery ratio."""

import math

import numpy as np

from landalloc.runtime.strips import Array

_PLOT_M = 22.13


def ls_factor(east: Array, south: Array, drained_cells: Array, cell_m: float, max_length_m: float) -> Array:
    """Desmet and Govers' (1996) L, with McCool's exponent (1989) and steepness factor (1987).

    `east` and `south` are the rise per metre, and `drained_cells` counts the cell itself. The slope length at
    the cell's lower edge is its drained area over its contour width, and stops growing at `max_length_m`.
    """
    gradient = np.hypot(east, south)
    sine = gradient / np.sqrt(1 + gradient**2)
    with np.errstate(invalid="ignore"):
        through_m = cell_m * np.where(gradient > 0, gradient / (np.abs(east) + np.abs(south)), 1)
    lower = np.minimum(np.maximum(drained_cells, 1) * through_m, max_length_m)
    upper = np.maximum(lower - through_m, 0)
    m = _exponent(sine)
    length = (lower ** (m + 1) - upper ** (m + 1)) / ((lower - upper) * _PLOT_M**m)
    factor: Array = length * _steepness(gradient, sine)
    return factor


def invest_ls_factor(gradient: Array, drained_cells: Array, cell_m: float, most_l: float) -> Array:
    """LS as InVEST's code has it. `gradient` is the rise per metre, and `drained_cells` counts the cell."""
    cosine = 1 / np.sqrt(1 + gradient**2)
    sine = gradient * cosine
    gentle = np.array([0.2, 0.3, 0.4, 0.5])[np.searchsorted([0.01, 0.035, 0.05], gradient)]
    m = np.where(gradient > 0.09, _exponent(sine), gentle)
    above = np.sqrt(np.maximum(drained_cells - 1, 0)) * cell_m
    length = (above + cell_m**2) ** (m + 1) - above ** (m + 1)
    length /= cell_m**2 * (cell_m * (sine + cosine) * _PLOT_M) ** m
    factor: Array = np.minimum(length, most_l) * _steepness(gradient, sine)
    return factor


def _exponent(sine: Array) -> Array:
    rills = sine / 0.0896 / (3 * sine**0.8 + 0.56)
    return np.asarray(rills / (1 + rills))


def _steepness(gradient: Array, sine: Array) -> Array:
    return np.where(gradient < 0.09, 10.8 * sine + 0.03, 16.8 * sine - 0.5)


def renfro_ratio(area_ha: float) -> float:
    """Renfro's (1975) sediment delivery ratio, which falls slowly with the drainage area."""
    return min(math.pow(10, 1.7935 - 0.14191 * math.log10(area_ha / 100)) / 100, 1.0)
