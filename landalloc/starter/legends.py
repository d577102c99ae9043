"""The names and colours of a map's classes, from whatever comes with it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree as xml

from landalloc.errors import InputError, listing
from landalloc.gis.rasters import Raster, opened
from landalloc.land.attributes import columns_of
from landalloc.starter.draft import Draft, code_key, coded_table
from landalloc.starter.known_legends import KNOWN, Published, with_just_these
from landalloc.study.remarks import Remarks
from landalloc.study.tables.cells import shown
from landalloc.study.tables.table import Table
from landalloc.study.text import fold, readings

_UNSET = "#000000"
_TABLE_WORDS = r"land.?(use|cover)|lulc|^legend$|^classes$"
_NAME_HEADINGS = r"(?i)name|label|class|categ|desc|use|cover"


class Legend(NamedTuple):
    """By `code_key`."""

    source: str  # in words
    names: list[dict[str, str]]  # each column of text, the likeliest first
    colors: dict[str, str]


def legends_of(draft: Draft, codes: Sequence[str], given: str | None) -> list[Legend]:
    """Those that say anything of these classes of the layer "cover", the most trusted first."""
    found = [_given(given)] if given else []
    if given and not _speaks_of(found[0], codes):
        raise InputError(
            f"--legend {given} has none of the map's classes: {listing(codes)}. Is it the right one?"
        )
    found += [legend for legend in _of_the_file(draft) if _speaks_of(legend, codes)]
    if not any(legend.names for legend in found):
        found += [legend for legend in _likely(draft, codes, found) if legend.names][:1]
    return found


def _speaks_of(legend: Legend, codes: Sequence[str]) -> bool:
    return any(code_key(code) in column for column in [*legend.names, legend.colors] for code in codes)


def _given(given: str) -> Legend:
    if given.casefold() in KNOWN:
        return _published(KNOWN[given.casefold()])
    if not (path := Path(given)).is_file():
        raise InputError(f"--legend {given} is no file. Give a table, a .qml, {listing(KNOWN, 'or')}.")
    return _of_style(path) if path.suffix.lower() == ".qml" else _of_table(coded_table(path))


def _of_the_file(draft: Draft) -> Iterator[Legend]:
    files, style = draft.files(), draft.path("cover").with_suffix(".qml")
    if style.is_file():
        try:
            yield _of_style(style)
        except InputError as error:
            draft.warnings.append(str(error))
    file = files.open(files.layer("cover"))
    if isinstance(file, Raster) and "field" not in draft.layers["cover"]:
        tile = (file.tiles or [file])[0]
        columns = {name: [*map(shown, cells)] for name, cells in columns_of(tile, None, Remarks()).items()}
        if codes := next((columns.pop(name) for name in list(columns) if fold(name) == "value"), None):
            yield _of_columns("its attribute table", codes, columns)
        with opened(tile.path) as raster, suppress(ValueError):  # if it has none
            palette = {str(code): _hex(*color[:3]) for code, color in raster.colormap(tile.band).items()}
            yield Legend(
                "its colour table", [], {code: each for code, each in palette.items() if each != _UNSET}
            )


def _likely(draft: Draft, codes: Sequence[str], found: list[Legend]) -> Iterator[Legend]:
    """Guesses, for a file that names no class itself."""
    for path, table in draft.tables_beside("cover", _TABLE_WORDS, codes):
        if "soil" not in path.stem.casefold():
            yield _of_table(table)
    for known in KNOWN.values():
        is_named = re.search(known.in_file_names, draft.path("cover").name, re.IGNORECASE)
        listed = [code for code in codes if code in known.classes]
        has_its_colors = any(
            all(each.colors.get(code) == known.classes[code][1] for code in listed) for each in found
        )
        if (is_named or has_its_colors) and 2 * len(listed) > len(codes):
            yield _published(known)
    if by_codes := with_just_these([code for code in codes if code != "0"]):
        yield _published(by_codes)._replace(source=f"the {by_codes.title} legend, as its codes suggest")


def _published(known: Published) -> Legend:
    names, colors = ({code: entry[part] for code, entry in known.classes.items()} for part in (0, 1))
    return Legend(f"the {known.title} legend", [names], colors)


def _of_table(table: Table) -> Legend:
    columns = {name: [table.text(row, name) for row in table.rows] for name in table.columns}
    return _of_columns(table.name, columns.pop(table.naming), columns)


def _of_columns(source: str, codes: Sequence[str], columns: Mapping[str, Sequence[str]]) -> Legend:
    keys, names, colors = list(map(code_key, codes)), [], {}
    for heading in sorted(columns, key=lambda heading: not re.search(_NAME_HEADINGS, heading)):
        texts = {key: text.strip() for key, text in zip(keys, columns[heading], strict=True) if text.strip()}
        if texts and all(re.fullmatch(r"#[0-9a-fA-F]{6}", text) for text in texts.values()):
            colors = texts
        elif words := {key: text for key, text in texts.items() if not readings(text)}:
            names.append(words)
    by_initial = {
        name[0].lower(): cells
        for name, cells in columns.items()
        if re.fullmatch(r"(?i)r(ed)?|g(reen)?|b(lue)?", name)
    }
    if len(by_initial) == 3 and not colors:
        parts = [[readings(cell).get(".", 0.0) for cell in by_initial[initial]] for initial in "rgb"]
        scale = 255 if max(map(max, parts)) <= 1 else 1
        colors = {
            key: _hex(*(scale * part for part in color)) for key, *color in zip(keys, *parts, strict=True)
        }
    return Legend(source, names, colors)


def _of_style(path: Path) -> Legend:
    """QGIS's, for a raster's values or a vector's categories."""
    try:
        root = xml.parse(path).getroot()
    except (xml.ParseError, OSError) as error:
        raise InputError(
            f"{path} is not a style that can be read ({error}). Save it again from QGIS."
        ) from None
    rows = [
        each.attrib
        for each in (
            *root.iter("paletteEntry"),
            *root.iterfind(".//colorrampshader[@colorRampType='EXACT']/item"),
        )
    ]
    for category in root.iterfind("renderer-v2/categories/category"):
        symbol = next(
            (
                each
                for each in root.iterfind("renderer-v2/symbols/symbol")
                if each.get("name") == category.get("symbol")
            ),
            category,
        )
        fills = [
            each.get("value") or each.get("v", "")
            for each in symbol.iter()
            if "color" in (each.get("name"), each.get("k"))
        ]
        match = re.match(r"(\d+),(\d+),(\d+)", fills[0]) if fills else None
        rows.append(category.attrib | {"color": _hex(*map(int, match.groups())) if match else ""})
    codes = [row.get("value", "") for row in rows]
    # A label may start with its code, as in "211 - Arable land".
    labels = [re.sub(r"^\d+\s*[-:.]\s+", "", row.get("label", "")) for row in rows]
    return _of_columns(path.name, codes, {"label": labels, "color": [row.get("color", "") for row in rows]})


def _hex(*parts: float) -> str:
    return "#" + bytes(min(max(round(part), 0), 255) for part in parts).hex()
