"""One model of goals and constraints, shared by every planning method."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from landalloc.runtime.strips import Array

Level = int | str
SENSES: dict[Literal["max", "min"] | None, int] = {"max": 1, "min": -1, None: 0}


class Linear(NamedTuple):
    """A sum of coefficients times variables, and a part that no variable moves."""

    columns: Array
    values: Array
    constant: float = 0.0

    @classmethod
    def of(cls, coefficients: ArrayLike) -> Self:
        flat = np.asarray(coefficients, float).reshape(-1)
        return cls(np.flatnonzero(flat), flat[flat != 0])

    @classmethod
    def one(cls, column: int, value: float = 1.0) -> Self:
        return cls(np.array([column]), np.array([value], float))

    @classmethod
    def sum_of(cls, columns: Array) -> Self:
        return cls(columns, np.ones(len(columns)))

    @classmethod
    def total(cls, parts: Iterable[Linear]) -> Self:
        columns, values, constants = zip(cls.of([]), *parts, strict=True)
        distinct, position = np.unique(np.concatenate(columns), return_inverse=True)
        summed = np.bincount(position, np.concatenate(values), len(distinct))
        return cls(distinct, summed.astype(float), sum(constants))

    @property
    def terms(self) -> Linear:
        """Without the constant."""
        return Linear(self.columns, self.values)

    def times(self, factor: float | Array) -> Linear:
        """With a factor for each term, the constant stays."""
        constant = self.constant if isinstance(factor, np.ndarray) else self.constant * factor
        return Linear(self.columns, self.values * factor, constant)

    def plus(self, column: int, value: float) -> Linear:
        return Linear(np.append(self.columns, column), np.append(self.values, value), self.constant)

    def through(self, variables: Array, value: float) -> Linear:
        """With the constant that gives it this value there."""
        return self._replace(constant=value - self.terms.at(variables))

    def at(self, variables: Array) -> float:
        return float(self.values @ variables.reshape(-1)[self.columns]) + self.constant

    def size_at(self, variables: Array) -> float:
        """The sum of the terms with none cancelling another."""
        return Linear(self.columns, np.abs(self.values), abs(self.constant)).at(np.abs(variables))

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0.0)) or 1.0


class Setting(NamedTuple):
    """Where a rule's limit or tolerance is typed. A rule's copies per zone share one."""

    key: str
    suffix: str = ""  # after the number, if it is typed as a share: "%" or "% of capability"
    per_unit: float = 1.0  # what 1 of the typed number comes to in this rule


NOT_TYPED = Setting("")
"""For a limit that the land sets, which no remedy can change."""


@dataclass(frozen=True, eq=False)
class Rule:
    """A goal or a constraint: `form` is fully met from `low` to `high`, and not at all `tolerance` beyond.

    A constraint with no tolerance must hold. A goal with neither bound takes its range from the payoff table.
    """

    name: str
    form: Linear
    _: KW_ONLY
    low: float = -math.inf
    high: float = math.inf
    tolerance: float | None = None
    goal: bool = False
    sense: int = 0  # 1 if more is better, -1 if less is
    weight: float = 1.0
    priority: Level | None = None
    family: str = ""  # the study's name for it, which its copies per zone or period share
    key: str = ""  # where its limit stands in the study
    coefficient: str = ""  # the `per_ha` name that it sums, if any
    limit_setting: Setting | None = None
    tolerance_setting: Setting | None = None
    to_a_cell: bool = (
        False  # it bounds plain hectares, and a map may have the whole number of cells beside it
    )
    zone: str = ""  # the one that this copy is for
    on_change: bool = False  # its coefficients depend on today's use
    per_tolerance: bool = False  # its weight is 1 over its tolerance, even one from the payoff table

    def __post_init__(self) -> None:
        implied = math.isfinite(self.low) - math.isfinite(self.high) if self.goal else 0
        object.__setattr__(self, "sense", self.sense or implied)
        object.__setattr__(self, "family", self.family or self.name)
        object.__setattr__(self, "key", self.key or self.name)

    @classmethod
    def of(
        cls,
        name: str,
        per_ha: ArrayLike,
        *,
        at_least: float = -math.inf,
        at_most: float = math.inf,
        tolerance: float | None = None,
        goal: bool = False,
        sense: Literal["max", "min"] | None = None,
        weight: float = 1.0,
        priority: Level | None = None,
    ) -> Self:
        """A rule from one coefficient per use, or per zone and use. Equal limits mean "about" or "equals"."""
        way = SENSES[sense]
        return cls(
            name, Linear.of(per_ha), low=at_least, high=at_most, tolerance=tolerance, goal=goal or bool(way),
            sense=way, weight=weight, priority=priority,
        )  # fmt: skip

    @property
    def hard(self) -> bool:
        return not self.goal and self.tolerance is None

    @property
    def target(self) -> float:
        """The limit; infinite for a goal that has only a sense."""
        return self.low if math.isfinite(self.low) else self.high

    @property
    def relation(self) -> Literal["about", "at_least", "at_most"]:
        if self.low == self.high:
            return "about"
        return "at_least" if math.isfinite(self.low) else "at_most"

    def miss(self, value: float) -> float:
        """How far `value` is from fully met, in the rule's own units."""
        return max(self.low - value, value - self.high, 0.0)

    def shortfall(self, value: float) -> float:
        """The miss in tolerances, if it has one. It may exceed 1."""
        if self.tolerance:
            return self.miss(value) / self.tolerance
        return 0.0 if self.membership(value) else self.miss(value)

    def membership(self, value: float) -> float:
        if self.tolerance:
            return max(1 - self.shortfall(value), 0.0)
        return float(self.miss(value) <= 1e-7 * max(abs(value), self.form.largest))

    def is_met(self, variables: Array) -> bool:
        """In full, but for the last digits of the sum."""
        return self.miss(self.form.at(variables)) <= 1e-10 * self.form.size_at(variables)

    def firm(self, slack: float) -> Rule:
        """The hard constraint that this is missed by `slack` at most."""
        return replace(self, low=self.low - slack, high=self.high + slack, tolerance=None, goal=False)

    def at_worst(self) -> Rule:
        """The hard constraint that this is missed by its tolerance at most."""
        return self.firm(self.tolerance or 0.0)


class LandGroups(NamedTuple):
    """Open land in groups, each in one zone and open to one set of uses. No plan asks for more than this."""

    zone: Array
    allowed: Array  # (groups, uses)
    area_ha: Array


class Strata(NamedTuple):
    """The land by zone and by today's use. A stratum then stands wherever a zone would."""

    zone: Array  # in rising order
    today: Array


@dataclass(frozen=True, eq=False)
class Model:
    """The variables are hectares per zone and use, zone by zone; or with `strata`, per stratum and use."""

    uses: Sequence[str]
    rules: Sequence[Rule]
    zones: Sequence[str] = ()
    land: LandGroups | None = None
    today_ha: Array | None = None  # (zones, uses), or (1, uses) if not known by zone; it settles ties
    strata: Strata | None = None
    least_change: bool = False  # ties go first to the plan that changes the fewest hectares
    precision: float = 1e-9  # a stage over cells ends this near its optimum, as a share of its objective

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.strata.zone) if self.strata else max(len(self.zones), 1), len(self.uses)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def zone_of(self) -> Array:
        """The zone of each row of variables."""
        return self.strata.zone if self.strata else np.arange(self.shape[0])

    def by_zone(self, variables: Array) -> Array:
        """Their (zones, uses) hectares."""
        areas = np.zeros((max(len(self.zones), 1), len(self.uses)))
        np.add.at(areas, self.zone_of, variables.reshape(-1)[: self.size].reshape(self.shape))
        return areas

    def area_forms(self, by_zone: bool = True) -> list[Linear]:
        """The hectares of each use: in each zone in turn, or in all."""
        columns = np.arange(self.size).reshape(self.shape)
        zones = np.split(columns, np.flatnonzero(np.diff(self.zone_of)) + 1) if by_zone else [columns]
        return [Linear.sum_of(of_use) for in_zone in zones for of_use in in_zone.T]

    @property
    def change(self) -> Linear:
        """The hectares that get another use than today's."""
        assert self.strata is not None
        return Linear.of(self.strata.today[:, None] != np.arange(len(self.uses)))

    def place_name(self, row: int) -> str:
        """What follows a name to say which land it is about."""
        today = f" from {self.uses[self.strata.today[row]]}" if self.strata else ""
        return today + (f" in zone {self.zones[self.zone_of[row]]}" if self.zones else "")

    def variable_name(self, column: int) -> str:
        row, use = divmod(column % self.size, len(self.uses))
        return self.uses[use] + self.place_name(row)

    def varies(self, rule: Rule) -> bool:
        """Whether a rule sums something that differs from cell to cell, and not hectares alone."""
        return bool((rule.form.columns >= self.size).any())

    def goal_families(self) -> dict[str, list[Rule]]:
        families: dict[str, list[Rule]] = {}
        for rule in self.rules:
            if rule.goal:
                families.setdefault(rule.family, []).append(rule)
        return families
