"""Each use's code, label, colour and file name."""

import colorsys
import re
from collections.abc import Iterable
from itertools import chain, count

from landalloc.results.summary import LegendEntry
from landalloc.runtime.disk import folded_name
from landalloc.study.schema import Study

# Paul Tol's "muted" set, which is safe for colour-blind readers, and the uses that each colour suggests.
_PALETTE = {
    "#117733": "forest|wood",
    "#ddcc77": "range|pasture|grass|graz",
    "#88ccee": "irrigat|rice|paddy",
    "#cc6677": "dry|crop|farm|arable|rain",
    "#882255": "orchard|garden|vine",
    "#44aa99": "plantation",
    "#332288": "water|wet",
    "#999933": "shrub",
    "#aa4499": "urban|town",
}


def shades() -> Iterable[str]:
    """Endless further colours, far apart in hue and lightness."""
    for number in count():
        color = colorsys.hls_to_rgb(number * 0.381966 % 1, (0.35, 0.55, 0.75)[number % 3], 0.55)
        yield "#" + bytes(round(255 * part) for part in color).hex()


def legend(study: Study) -> dict[str, LegendEntry]:
    colors = {name: use.color for name, use in study.uses.items() if use.color}
    for color, words in _PALETTE.items():
        fitting = [name for name in study.uses if name not in colors and re.search(words, name, re.I)]
        if fitting and color not in colors.values():
            colors[fitting[0]] = color
    spare = chain([color for color in _PALETTE if color not in colors.values()], shades())
    entries, files = {}, file_names(study.uses)
    for at, (name, use) in enumerate(study.uses.items()):
        color = colors.get(name) or next(spare)
        entries[name] = LegendEntry(code=at + 1, label=use.label or name, color=color, file=files[at])
    return entries


def file_names(names: Iterable[str]) -> list[str]:
    """Names that stay in their folder, that Windows accepts, and that differ even where case is ignored."""
    found: dict[str, str] = {}
    for name in names:
        safe = re.sub(r'[<>:"/\\|?*\x00-\x1f]|^[. ]+|[. ]+$', "_", name)
        safe = safe.encode()[:100].decode(errors="ignore")
        safe = re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)", r"\1_", safe)
        while (folded := folded_name(safe)) in found:
            safe += "_"
        found[folded] = safe
    return list(found.values())
