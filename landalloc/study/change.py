"""The schema of `[change]`."""

from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, field_validator

from landalloc.study.parts import Named, NotNegative, Number, Part


def _pairs(value: Any) -> Any:
    """A sheet has been read into pairs by now."""
    if not isinstance(value, dict):
        raise ValueError("Give a sheet's path, or a table such as cropland = { forest = 700 }.")
    return value


FromTo: TypeAlias = Annotated[
    Named[Named[Number]],
    BeforeValidator(_pairs, json_schema_input_type=str | dict[str, str | dict[str, float]]),
]


class Change(Part):
    """How land may change from today's use, and what that costs. It needs `land.current_use`."""

    may_stay: bool = False
    """Land may keep today's use even where a veto or a mask bars it. Its suitability there is 0."""
    least: bool = False
    """Among the answers that serve the goals equally, change the least land; then suitability decides."""
    min_piece_ha: NotNegative = 0
    """Land changes only in pieces this large: cells that share sides and get the same new use."""
    per_ha: Named[FromTo] = {}
    """Coefficients by name, for each hectare that goes from one use to another: `cost.cropland = { forest =
    700 }`, or a sheet, as in `cost = "costs.csv"`."""

    @field_validator("per_ha")
    @classmethod
    def _not_area(cls, per_ha: dict[str, Any]) -> dict[str, Any]:
        if taken := sorted(per_ha.keys() & {"area", "suitability"}):
            raise ValueError(f"The name {taken[0]} is taken. Use another.")
        return per_ha
