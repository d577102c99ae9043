"""`[tables]`: the rows of a sheet, written into the study as if they had been typed there."""

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from landalloc.errors import InputError, suggestion
from landalloc.study import document
from landalloc.study.document import Key
from landalloc.study.faults import Origin
from landalloc.study.goals import Constraint, Goal
from landalloc.study.parts import Part, TableFile
from landalloc.study.tables import Row, Table, read_table
from landalloc.study.text import fold
from landalloc.study.uses import Amounts, Use, Zone

_NAME_COLUMNS = {
    "crops": ("crop", "name"),
    "zones": ("zone", "name"),
    "uses": ("use", "name", "land_use", "crop"),
    "goals": ("name", "goal", "of"),
    "constraints": ("name", "constraint", "of"),
    "patterns": ("pattern", "name"),
    "capability": ("use", "name"),
}
_FIELDS: dict[str, type[Part]] = {
    "crops": Amounts,
    "zones": Zone,
    "uses": Use,
    "goals": Goal,
    "constraints": Constraint,
}
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_REMARKS |= {"description", "source", "unit", "units"}
_LISTS = {"uses", "zones", "never_becomes", "current_codes"}


def with_tables(content: dict[str, Any], files: Mapping[str, TableFile], origin: Origin) -> dict[str, Any]:
    merger = _Merger(document.as_content(content), origin)
    for section, file in files.items():
        try:
            spellings = merger.spellings.values()
            table = read_table(origin.locate(file.path), file, [_NAME_COLUMNS[section]], spellings)
        except InputError as error:
            raise origin.error(("tables", section), f": {error}") from None
        origin.warnings += table.warnings
        merger.add(section, table)
    return merger.content


def _words(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _words(item)
    elif isinstance(value, str):
        yield value


class _Merger:
    def __init__(self, content: dict[str, Any], origin: Origin) -> None:
        self.content, self.origin = content, origin
        written = [{key: entry for key, entry in content.items() if key != "name"}]
        self.spellings: dict[str, str] = {}
        # Names of things go first, so that a label "Wheat" cannot respell the use "wheat".
        names = [name for part in content.values() if isinstance(part, dict) for name in part]
        for word in [*names, *_words(written)]:
            self.spellings.setdefault(fold(word), word)
        self.spellings["area"] = "area"

    def spelled(self, name: str) -> str:
        """A name as the study first wrote it, whatever its case and spacing here."""
        return ".".join(self.spellings.setdefault(fold(part), part) for part in name.split("."))

    def add(self, section: str, table: Table) -> None:
        naming = next(column for column in _NAME_COLUMNS[section] if column in table.columns)
        rows = []
        for row in table.rows:
            name = table.text(row, naming)
            if not name:
                raise InputError(
                    f"{table.place(row, naming)}: the cell is empty. Name the row, or delete it."
                )
            rows.append((self.spelled(name), row))
        if section == "capability":
            rules = [self._capability_rule(table, row, name, naming) for name, row in rows]
            document.put(self.content, ("capability", "rules"), rules, keep=True)
            for at, (_, row) in enumerate(rows):
                self.origin.cells["capability", "rules", at] = table.place(row, naming)
            return

        seen: dict[Key, int] = {}
        skipped = (_REMARKS | {naming}) - ({"of", "unit"} if section == "goals" else {"of"})
        skipped |= {"zone"} if section == "uses" else set()
        # Entries keep the sheet's order, which is the order of the map's codes.
        typed = self.content.get(section, {})
        self.content[section] = {}
        for name, row in rows:
            zone = self.spelled(table.text(row, "zone")) if section != "zones" else ""
            key: Key = (section, f"{name}_{zone}" if zone and section in ("goals", "constraints") else name)
            self.content[section].setdefault(key[1], typed.get(key[1], {}))
            if zone and section == "uses":
                key = ("zones", zone, "uses", name)
            if seen.setdefault(key, row.line) != row.line:
                raise InputError(
                    f"{table.place(row, naming)}: {name} is already in row {seen[key]}. Remove or rename one."
                )
            self.origin.cells[key] = f"{table.name}, row {row.line}"
            for column in row.cells:
                if column not in skipped:
                    self._put_cell(section, table, row, column, key)
        for name, entry in typed.items():
            self.content[section].setdefault(name, entry)

    def _put_cell(self, section: str, table: Table, row: Row, column: str, key: Key) -> None:
        fields = list(_FIELDS[section].model_fields) if section in _FIELDS else []
        field, name = "zones" if column == "zone" else column, self.spelled(table.columns[column])
        if field in fields and field not in ("per_ha", "terms"):
            key, value = (*key, field), self._value(table, row, column, field)
        else:
            key, value = (*key, *self._column_key(section, table, name, fields)), table.number(row, column)
        document.put(self.content, key, value, keep=True)
        self.origin.cells[key] = table.place(row, column)

    def _column_key(self, section: str, table: Table, name: str, fields: list[str]) -> Key:
        """A column that is no key of the schema is a coefficient, a crop's share, or a use's term."""
        crops = list(self.content.get("crops", {}))
        if section == "uses" and name in crops:
            return "crops", name
        if section in ("uses", "crops"):
            if close := difflib.get_close_matches(
                fold(name), [f for f in fields if f.endswith("_ha")], 1, 0.8
            ):
                raise InputError(f"{table.name}, column {name} is not known. Did you mean {close[0]}?")
            return "per_ha", *name.split(".", 1)
        known = [*self.content.get("uses", {}), *crops] if section != "zones" else []
        if name not in known:
            raise InputError(f"{table.name}, column {name} is not known. {suggestion(name, known + fields)}")
        return (name,) if section == "patterns" else ("terms", name)

    def _value(self, table: Table, row: Row, column: str, field: str) -> Any:
        written = table.text(row, column)
        if field in _LISTS:
            names = [part.strip() for part in re.split(r"[;,|،]", written) if part.strip()]
            return names if field == "current_codes" else [self.spelled(name) for name in names]
        if field in ("of", "priority"):
            return self.spelled(written)
        if field in ("sense", "combine", "each_zone"):
            return fold(written)
        if field in ("label", "color", "unit"):
            return written
        if share := re.fullmatch(r"(.*?)\s*[%٪](.*)", written):
            number = f"{table.number(row, column, share[1]):.12f}".rstrip("0").rstrip(".")
            return f"{number}%{share[2].lower()}"
        return table.number(row, column)

    def _capability_rule(self, table: Table, row: Row, use: str, naming: str) -> dict[str, Any]:
        where: dict[str, list[float]] = {}
        for column in row.cells:
            if column == naming or column in _REMARKS:
                continue
            layer, _, end = column.rpartition("_")
            if end not in ("min", "max"):
                raise InputError(
                    f"{table.name}, column {table.columns[column]} is not known. Name it LAYER_min or "
                    "LAYER_max."
                )
            span = where.setdefault(self.spelled(layer), [-math.inf, math.inf])
            span[0 if end == "min" else 1] = table.number(row, column)
        return {"use": use, "where": where}
