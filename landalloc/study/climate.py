"""The climate table, with the columns and units that CROPWAT's users have."""

import re
from pathlib import Path

import numpy as np

from landalloc.errors import InputError, listing
from landalloc.runtime.strips import Array
from landalloc.study.parts import TableFile
from landalloc.study.processes import MONTHS
from landalloc.study.tables import Row, Table, read_table
from landalloc.study.text import fold
from landalloc.watershed.water import Climate, sky

_NAMES = ["January", "February", "March", "April", "May", "June"]
_NAMES += ["July", "August", "September", "October", "November", "December"]
_PERSIAN = ["ژانویه", "فوریه", "مارس", "آوریل", "مه", "ژوئن"]
_PERSIAN += ["ژوئیه", "اوت", "سپتامبر", "اکتبر", "نوامبر", "دسامبر"]

# Each quantity: how its heading starts, its possible values, and the factor for each unit that may end the
# heading.
_COLUMNS: dict[str, tuple[str, float, float, dict[str, float]]] = {
    "min_temp_c": (r"min(imum)?temp(erature)?|t(emp)?min", -70, 45, {"": 1, "c": 1, "degc": 1}),
    "max_temp_c": (r"max(imum)?temp(erature)?|t(emp)?max", -60, 60, {"": 1, "c": 1, "degc": 1}),
    "wind_m_s": (r"wind(speed)?", 0, 20, {"kmday": 1 / 86.4, "kmd": 1 / 86.4, "ms": 1, "kmh": 1 / 3.6}),
    "humidity_pct": (r"(rel(ative)?)?humidity|rh", 1, 100, {"": 1, "pct": 1, "percent": 1}),
    "vapour_kpa": (r"vapou?r(pressure)?|humidity(?=kpa)", 0, 8, {"kpa": 1}),
    "sun_hours": (r"sun(shine)?", 0, 24, {"": 1, "hours": 1, "h": 1, "hoursday": 1, "hday": 1}),
    "radiation_mj_m2_day": (
        r"(solar)?rad(iation)?",
        0,
        45,
        {"": 1, "mj": 1, "mjm2": 1, "mjm2day": 1, "wm2": 0.0864},
    ),
    "rain_mm": (r"rain(fall)?|precip(itation)?", 0, 5000, {"": 1, "mm": 1, "mmmonth": 1}),
}
_NEEDED = [["min_temp_c"], ["max_temp_c"], ["wind_m_s"]]
_NEEDED += [["humidity_pct", "vapour_kpa"], ["sun_hours", "radiation_mj_m2_day"]]  # one of each pair


def read_climate(path: Path, how: TableFile, latitude: float) -> tuple[Climate, list[str]]:
    """The climate, and any warnings about how it was read."""
    table = read_table(path, how, [["month"]])
    months, units = _months(table)
    found = _columns(table, units)
    values = {}
    for name, (column, factor) in found.items():
        numbers = [table.number(row, column, table.text(row, column).removesuffix("%")) for row in months]
        values[name] = np.array(numbers) * factor

    def refuse(name: str, wrong: Array, reason: str) -> None:
        for month in np.flatnonzero(wrong):
            row, column = months[month], found[name][0]
            raise InputError(
                f"{table.place(row, column)}: {_NAMES[month]} has {table.text(row, column)}, {reason}"
            )

    for name, (_, factor) in found.items():
        low, high = _COLUMNS[name][1:3]
        fault = f"which is not from {low / factor:g} to {high / factor:g}. Check the value and its unit."
        refuse(name, (values[name] < low) | (values[name] > high), fault)
    swapped = values["min_temp_c"] > values["max_temp_c"]
    refuse("min_temp_c", swapped, "which is above that month's maximum. Are the columns swapped?")
    for name, most, what in zip(
        ("sun_hours", "radiation_mj_m2_day"), sky(latitude), ("daylight", "radiation"), strict=True
    ):
        if name in values:
            fault = f"which is more {what} than latitude {latitude:g} gets then."
            refuse(name, values[name] > most + 0.2, f"{fault} Check the value and the latitude.")
    return Climate(**values), table.warnings


def _months(table: Table) -> tuple[list[Row], Row | None]:
    """The twelve rows in order, and the row of units that CROPWAT puts under its headings."""
    spellings = {fold(name): at for names in (_NAMES, MONTHS, _PERSIAN) for at, name in enumerate(names)}
    spellings["sept"] = 8
    spellings |= {f"{at + 1:0{width}}": at for at in range(12) for width in (1, 2)}
    rows: dict[int, Row] = {}
    units = table.rows[0] if "month" not in table.rows[0].cells else None
    for row in table.rows[units is not None :]:
        name = fold(table.text(row, "month")).rstrip(".")
        if name not in spellings:
            if name in ("average", "mean", "total", "sum", "year", "annual") or len(row.cells) == 1:
                continue
            raise InputError(
                f'{table.place(row, "month")}: "{table.text(row, "month")}" is not a month. Write January, '
                "Jan or 1."
            )
        if rows.setdefault(spellings[name], row) is not row:
            raise InputError(
                f"{table.place(row, 'month')}: {_NAMES[spellings[name]]} is already in row "
                f"{rows[spellings[name]].line}. Keep one."
            )
    if missing := [name for at, name in enumerate(_NAMES) if at not in rows]:
        raise InputError(f"{table.name} has no row for {listing(missing)}. Give all twelve months.")
    return [rows[at] for at in range(12)], units


def _columns(table: Table, units: Row | None) -> dict[str, tuple[str, float]]:
    """Each quantity's column, and the factor that turns it into the quantity's unit."""
    found: dict[str, tuple[str, float]] = {}
    for column, written in table.columns.items():
        heading = re.sub(r"[^a-z0-9]", "", fold(written + (table.text(units, column) if units else "")))
        matches = [
            (name, match) for name, (start, *_) in _COLUMNS.items() if (match := re.match(start, heading))
        ]
        for name, match in matches[-1:]:
            factors, unit = _COLUMNS[name][3], heading[match.end() :]
            if unit not in factors:
                examples = "wind_km_day or wind_m_s" if name == "wind_m_s" else name
                raise InputError(
                    f"{table.name}, column {written}: its unit is not clear. Name it {examples}, and "
                    "convert it if need be."
                )
            if found.setdefault(name, (column, factors[unit]))[0] != column:
                raise InputError(
                    f"{table.name} has both {table.columns[found[name][0]]} and {written}. Keep one."
                )
    if missing := [
        " or ".join(choices).replace("wind_m_s", "wind_km_day")
        for choices in _NEEDED
        if not found.keys() & set(choices)
    ]:
        raise InputError(
            f"{table.name} has no column {listing(missing)}. Its columns are "
            f"{listing(table.columns.values())}."
        )
    return found
