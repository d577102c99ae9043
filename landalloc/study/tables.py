"""CSV and XLSX tables. Every message names the file, the row and the column."""

import codecs
import csv
import io
import math
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from landalloc.errors import InputError, listing, suggestion
from landalloc.study import text
from landalloc.study.parts import TableFile

MAX_ROWS = 500_000
_BLANKS = {"", "_", "—", "na", "n/a", "null", "none"}  # folded, so "_" is a lone dash
_TOTALS = {"total", "totals", "sum", "grand_total", "جمع", "جمع_کل", "مجموع"}
_HEADER_WITHIN = 50  # rows from the top

Cell = str | float


class Row(NamedTuple):
    line: int
    cells: dict[str, Cell]  # by folded column name; empty cells are left out


@dataclass
class Table:
    name: str
    columns: dict[str, str]  # folded name: as written
    rows: list[Row]
    decimal: str | None
    usual_decimal: str | None  # what the kind of file suggests, if the numbers themselves do not tell
    warnings: list[str] = field(default_factory=list)

    def place(self, row: Row, column: str) -> str:
        return f"{self.name}, row {row.line}, column {self.columns.get(column, column)}"

    def text(self, row: Row, column: str) -> str:
        cell = row.cells.get(column, "")
        return cell if isinstance(cell, str) else f"{cell:.15g}"

    def number(self, row: Row, column: str, cell: Cell | None = None) -> float:
        """A cell as a number; `cell` is a part of it, if only that is meant."""
        cell = row.cells.get(column, "") if cell is None else cell
        if not isinstance(cell, str):
            return cell
        found = text.readings(cell)
        if self.decimal:
            found = {mark: value for mark, value in found.items() if mark == self.decimal}
        elif len(set(found.values())) > 1:
            mark = self._shown_decimal or (self.usual_decimal if self.usual_decimal in set(cell) else None)
            if not mark:
                raise InputError(
                    f'{self.place(row, column)}: "{cell}" could be {found["."]:g} or {found[","]:g}. '
                    'Give the table decimal = "." or decimal = ",", or write the number without a separator.'
                )
            found = {mark: found[mark]}
        if not found or not math.isfinite(value := next(iter(found.values()))):
            what = f'"{cell}" is not a number' if cell else "the cell is empty"
            raise InputError(
                f"{self.place(row, column)}: {what}. Write a plain number such as 12.5, with no unit."
            )
        return value

    @cached_property
    def _shown_decimal(self) -> str | None:
        """The one decimal mark that the table's unambiguous numbers use."""
        cells = {cell for row in self.rows for cell in row.cells.values() if isinstance(cell, str)}
        marks = {next(iter(found)) for cell in cells if len(found := text.readings(cell)) == 1}
        return marks.pop() if len(marks) == 1 else None


def read_table(
    path: Path, how: TableFile, needed: Sequence[Sequence[str]], names: Iterable[str] = ()
) -> Table:
    """Read a table whose header has one column from each set in `needed`; rows above it are titles."""
    data, warnings = text.read_bytes(path), []
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        grids: dict[str, Iterable[Sequence[Cell]]] = dict(_sheets(path, data, how.sheet))
    else:
        if how.encoding:
            content, guess = _decoded(path, data, how.encoding), None
        else:
            content, guess = text.decode(data, names)
        if guess:
            warnings.append(
                f"{path.name} is not Unicode, and was read as {guess}. If names look wrong, set its encoding."
            )
        grids = {mark: _csv(path, content, mark) for mark in ",;\t|"}

    wanted, seen = [{text.fold(name) for name in choices} for choices in needed], list[str]()
    headers = []
    for label, grid in grids.items():
        lines = enumerate(grid, 1)
        for line, cells in lines:
            folded = [text.fold(str(cell)).lstrip("#_") for cell in cells]
            if all(choices.intersection(folded) for choices in wanted) and sum(map(bool, folded)) > 1:
                headers.append((label, folded, cells, lines))
                break
            seen = max(seen, [str(cell) for cell in cells if cell != ""], key=len)
            if line > _HEADER_WITHIN:
                break
    if not headers:
        present = set(map(text.fold, seen))
        missing = [choices[0] for choices in needed if present.isdisjoint(map(text.fold, choices))]
        found = f"Its columns seem to be {listing(seen)}." if seen else "It is empty."
        raise InputError(f"{path} has no header row with {listing(missing or ['two columns'])}. {found}")
    if data.startswith(b"PK") and len(headers) > 1:
        raise InputError(
            f"{path} has several sheets that fit: {listing(h[0] for h in headers)}. Name one with sheet."
        )
    label, folded, written, lines = max(headers, key=lambda header: len(header[1]))
    if twice := [name for name in folded if name and folded.count(name) > 1]:
        raise InputError(f"{path} has two columns named {twice[0]}. Rename or remove one.")
    headings = [text.tidy(str(cell)).lstrip("# ") for cell in written]
    columns = {name: heading for name, heading in zip(folded, headings, strict=True) if name}
    table = Table(path.name, columns, [], how.decimal, None if label == ";" else ".", warnings)
    _read_rows(table, folded, lines)
    return table


def _read_rows(table: Table, header: list[str], lines: Iterator[tuple[int, Sequence[Cell]]]) -> None:
    limits = {"at_least", "at_most", "equals"}.intersection(header)  # a constraint may well be named "total"
    for line, raw in lines:
        if line > MAX_ROWS:
            raise InputError(f"{table.name} has more than {MAX_ROWS:,} rows, which is the limit.")
        cells = [text.tidy(cell) if isinstance(cell, str) else cell for cell in raw]
        blank = [isinstance(cell, str) and text.fold(cell) in _BLANKS for cell in cells]
        filled = {at: cell for at, cell in enumerate(cells) if not blank[at]}
        first = str(next(iter(filled.values()), "#"))
        if first.startswith("#") or [text.fold(str(cell)) for cell in cells] == header:
            continue
        is_note = len(filled) == 1 and (len(cells) == 1 or len(first) > 30)
        is_total = text.fold(first) in _TOTALS and not limits
        if is_note or is_total:
            kind = "note" if is_note else "total"
            table.warnings.append(f'{table.name}, row {line} ("{first[:40]}") was taken for a {kind}.')
            continue
        if any(at >= len(header) or (not header[at] and at > 0 and any(header[:at])) for at in filled):
            raise InputError(
                f"{table.name}, row {line} has a value under no column name. Name the column, or if a number "
                "or name there holds a comma, put it in quotes."
            )
        table.rows.append(Row(line, {header[at]: cell for at, cell in filled.items() if header[at]}))
    if not table.rows:
        raise InputError(f"{table.name} has a header but no rows. Fill it in, or take it out of the study.")


def _decoded(path: Path, data: bytes, encoding: str) -> str:
    try:
        return codecs.decode(data, encoding)
    except (LookupError, UnicodeError):
        raise InputError(
            f'{path} cannot be read with encoding = "{encoding}". Try another, such as "cp1256".'
        ) from None


def _csv(path: Path, content: str, delimiter: str) -> Iterator[list[str]]:
    if content.count("\n") > MAX_ROWS:
        raise InputError(f"{path} has more than {MAX_ROWS:,} rows, which is the limit.")
    lines = io.StringIO(content.rstrip("\x1a\0"), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num} cannot be read ({error}). Save it again as CSV."
        ) from None


def _sheets(path: Path, data: bytes, sheet: str | None) -> Iterator[tuple[str, Iterator[list[Cell]]]]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 8 * text.MAX_BYTES:
            raise InputError(
                f"{path} unpacks to more than {8 * text.MAX_BYTES >> 20} MB, which is the limit."
            )
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    except (zipfile.BadZipFile, KeyError, OSError):
        raise InputError(f"{path} is not a workbook that can be read. Save it as .xlsx or CSV.") from None
    titles = [page.title for page in values.worksheets]
    titles = [title for title in titles if sheet is None or text.fold(title) == text.fold(sheet)]
    if not titles:
        raise InputError(f"{path} has no sheet {sheet}. {suggestion(sheet or '', values.sheetnames)}")

    def rows(title: str) -> Iterator[list[Cell]]:
        for book in (values, formulas):
            book[title].reset_dimensions()  # some programs write a wrong size
        for row, sources in zip(values[title].iter_rows(), formulas[title].iter_rows(), strict=True):
            cells: list[Cell] = []
            for cell, source in zip(row, sources, strict=True):
                if cell.value is None and source.value is not None and cell.data_type != "str":
                    raise InputError(
                        f"{path}, cell {source.coordinate} is a formula with no stored result. "
                        "Open the workbook in a spreadsheet program and save it."
                    )
                if type(cell.value) not in (int, float):
                    cells.append("" if cell.value is None else str(cell.value))
                else:
                    percent = "%" in cell.number_format
                    cells.append(f"{cell.value * 100:.12g}%" if percent else float(cell.value))
            yield cells

    return ((title, rows(title)) for title in titles)
