"""The schema of `[water]` and `[erosion]`."""

import re
from calendar import monthrange
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from landalloc.study.parts import FrozenDict, NotNegative, OneCheck, Part, Positive, TableFile, amount

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

Efficiency: TypeAlias = Annotated[float, Field(gt=0, le=1)]
Latitude: TypeAlias = Annotated[float, Field(ge=-66, le=66)]
Elevation: TypeAlias = Annotated[float, Field(ge=-450, le=9000)]


def _number(value: Any, remedy: str, most: float = 1e20) -> float:
    if isinstance(value, str) or not 0 <= float(amount(value)) <= most:
        raise ValueError(remedy)
    return float(value)


def _supply(value: Any) -> FrozenDict[float]:
    remedy = (
        "Give cubic metres as one number for every month, a list of twelve, or a table such as { jul = "
        "2e6, aug = 1e6 }."
    )
    if isinstance(value, list | tuple) and len(value) == 12:
        value = dict(zip(MONTHS, value, strict=True))
    by_month = value if isinstance(value, dict) else dict.fromkeys(MONTHS, value)
    if by_month.keys() - set(MONTHS) or isinstance(value, list | tuple):
        raise ValueError(remedy)
    return FrozenDict({month: _number(volume, remedy) for month, volume in by_month.items()})


class Season(Part):
    """A crop's growth stages and coefficients, as in FAO-56's Tables 11 and 12."""

    planted: str
    """The month and day on which the season starts, as `"04-15"`."""
    stage_days: tuple[Annotated[int, Field(gt=0)], ...]
    """The four stages: initial, development, mid-season and late."""
    kc: tuple[Annotated[float, Field(ge=0, le=2)], ...]
    """Three crop coefficients: initial, mid-season and at the end."""
    efficiency: Efficiency | None = None
    """Its own irrigation efficiency, if not that of `[water]`."""

    @field_validator("planted")
    @classmethod
    def _is_a_day(cls, planted: str) -> str:
        match = re.fullmatch(r"(0?[1-9]|1[0-2])-(\d\d?)", planted)
        if not match or not 0 < int(match[2]) <= monthrange(2001, int(match[1]))[1]:
            raise ValueError('Give the month and then the day, as in "04-15".')
        return planted

    @model_validator(mode="after")
    def _is_one_season(self) -> Self:
        if len(self.stage_days) != 4 or len(self.kc) != 3 or sum(self.stage_days) > 365:
            raise ValueError("Give four stage_days that add up to 365 at most, and three kc.")
        return self


class Water(Part):
    """Gives every use `per_ha.water`: cubic metres by month, from its `season`, or 0 if it has none."""

    climate: TableFile
    """Monthly climate; the manual's page on water lists the columns."""
    latitude: Latitude
    """Degrees north; negative in the south."""
    elevation_m: Elevation
    """Of the climate station."""
    efficiency: Efficiency = 1
    """The share of the water taken that reaches the crop."""
    supply_m3: (
        Annotated[dict[str, float], OneCheck(_supply, float | list[float] | dict[str, float])] | None
    ) = None
    """Makes a constraint for each month: one number, twelve, or a table by month."""


def _factor(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    return _number(value, "Give a number of 0 or more, or a layer's name.")


def _ratio(value: Any) -> float | str:
    return "renfro" if value == "renfro" else _number(value, 'Give a share from 0 to 1, or "renfro".', most=1)


class Erosion(Part):
    """Gives every use `per_ha.erosion` and `per_ha.sediment`, in tonnes a year, cell by cell, by RUSLE."""

    dem: str | None = None
    """The elevation layer. By default, `land.grid`."""
    r: Annotated[float | str, OneCheck(_factor, float | str)]
    """Rainfall erosivity in MJ mm / (ha h year): a number, or a layer."""
    k: Annotated[float | str, OneCheck(_factor, float | str)]
    """Soil erodibility in t h / (MJ mm): a number, or a layer. Multiply US units by 0.1317."""
    max_length_m: Positive = 300
    """Slope length stops growing here."""
    delivery_ratio: Annotated[float | str, OneCheck(_ratio, float | Literal["renfro"])] = "renfro"
    """The share of eroded soil that becomes sediment: a number, or from the area inside the boundary."""
    tolerable_t_ha: NotNegative = 10
    """The hectares that lose more than this in a year are reported."""
