"""The few terms that the study file and the mathematics must agree on."""

from typing import Literal

Method = Literal["two_phase", "maxmin", "weighted", "priority"]
MAX_MIN: tuple[Method, ...] = ("maxmin", "two_phase")
"""The methods that lift the lowest membership. The others minimise sums of shortfalls."""

MAX_USES = 250  # the map is one byte per cell, and its highest codes are taken
NONE = -1  # the label of a cell that gets no use

ERODED = ("erosion", "sediment")
"""The coefficients that `[erosion]` works out."""

DEFAULT_C = 0.1
"""Sediment is routed across land that has no C factor as if it had this."""
