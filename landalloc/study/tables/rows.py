"""Rows that are not data: comments, notes on the source, and totals."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Literal

from landalloc.study.tables.cells import Cell, Line, is_number, shown
from landalloc.study.text import fold, readings

Aside = Literal["comment", "row that is commented out", "note", "total"]

_SUMS = (
    r"(grand|sub)?totals?|totale?s?|totaal|sum|summe|gesamt|insgesamt|toplam|итого|всего|جمع|مجموع|合计|总计"
)
_MEANS = r"average|avg|mean|overall|میانگین"
_FILLERS = r"grand|sub|of|all|the|area|land|uses?|crops?|zones?|watershed|basin|ha|hectares?|annual|کل|\d+"
_NOTE = re.compile(
    r"(data_)?(sources?|notes?|references?|refs?|fuente|quelle|источник|منبع|مأخذ|ماخذ)_?([:.]|$)"
)
_NAME_WITH_HASH = re.compile(r"#([0-9a-fA-F]{6}|[0-9a-fA-F]{3}|\d.*)")  # a colour, or "#1"


def aside(line: Line, naming: int, above: Sequence[Mapping[int, Cell]], totals: bool) -> Aside | None:
    """What kind of row this is, if it is not data. `above` are the rows of data so far."""
    (column, first), *others = line.cells.items()
    if not isinstance(first, str):
        first = ""
    if first.startswith("#") and not others:
        return "comment"
    if first.startswith("#") and column <= naming and not _NAME_WITH_HASH.fullmatch(first):
        has_numbers = any(is_number(cell) for _, cell in others)
        return "row that is commented out" if has_numbers else "comment"
    if _NOTE.match(fold(first)) and (not others or ":" in first or not any(is_number(c) for _, c in others)):
        return "note"
    if not others and (line.width == 1 or column in line.merges or _is_prose(first)):
        return "note"
    labels = {first, shown(line.cells.get(naming, ""))}
    if totals and any(_is_total(label, line.cells, above) for label in labels):
        return "total"
    return None


def _is_prose(text: str) -> bool:
    return len(text) > 30 or ":" in text or text.startswith(("*", "†", "(", "©"))


def _is_total(label: str, cells: Mapping[int, Cell], above: Sequence[Mapping[int, Cell]]) -> bool:
    """ "Total area" is one. "Total exclusion" may be a use, unless its numbers give it away."""
    words = re.findall(r"[^\W_]+", fold(label))
    others = [word for word in words if not re.fullmatch(f"{_SUMS}|{_MEANS}", word)]
    if len(others) == len(words):
        return False
    if all(re.fullmatch(_FILLERS, word) for word in others):
        return True
    return any(summed_columns(cells, above[-count:]) for count in range(1, min(len(above), 250) + 1))


def may_be_total(label: str) -> bool:
    return any(re.fullmatch(_SUMS, word) for word in re.findall(r"[^\W_]+", fold(label)))


def summed_columns(cells: Mapping[int, Cell], rows: Sequence[Mapping[int, Cell]]) -> list[int]:
    """The columns in which `cells` holds the sum of two or more numbers of `rows`."""
    found = []
    for column, cell in cells.items():
        parts = [value for row in rows if (value := _value(row.get(column, "")))] if _value(cell) else []
        if len(parts) > 1 and math.isclose(sum(parts), _value(cell), rel_tol=1e-4):
            found.append(column)
    return found


def _value(cell: Cell) -> float:
    if isinstance(cell, str):
        return next(iter(readings(cell).values()), 0.0)
    return cell if isinstance(cell, float) else 0.0
