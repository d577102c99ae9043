"""What a class of land cover is, by the words of its name. All the numbers here are made up."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple


class Kind(NamedTuple):
    name: str
    words: str  # whole words, as a pattern: English, SWAT's codes, and some Persian, Spanish and French
    c_factor: float = 0.0
    profit: float = 0.0
    color: str = ""


LOCKED = (
    Kind(
        "water",
        r"water\w{0,6}(?<!shed)(?<!melon)|lakes?|rivers?|streams?|reservoirs?|ponds?|seas?|ocean|lagoons?"
        r"|canals?|estuar\w+|watr|agua|eau|آب|(پهنه|سطوح|منابع|مناطق)( های)? آبی|دریاچه|رودخانه|مخزن|سد",
    ),
    Kind("wetland", r"wetlands?|marsh\w*|swamps?|bogs?|mangroves?|salines|intertidal|wet[lfn]|تالاب|نیزار"),
    Kind(
        "built land",
        r"urban\w*|towns?|city|cities|villages?|built\w*|buildings?|settlements?|resid\w*|developed|industr\w+"
        r"|commercial|artificial|impervious|(air)?ports?|mines?|quarr\w+|sites|leisure"
        r"|ur[hml][dl]|urbn|ucom|uidu|urbain\w*|شهر[یک]?|روستا\w*|مسکونی|صنعتی",
    ),
    Kind("roads", r"road(s|ways?)?|rail\w*|highways?|transport\w*|utrn|جاده|راه"),
    Kind("rock", r"(bed)?rocks?|outcrops?|cliffs?|scree|barren|beaches|roca|roche\w*|صخره\w*|رخنمون|سنگی?"),
    Kind("snow", r"snow(fields?)?|ice|glaciers?|nieve|neige|برف|یخچال"),
    Kind("no data", r"no ?data|unclassified|background|clouds?|unknown"),
)
_FIELDS = r"crop\w*|farm\w*|arable|agri\w*|cultiv\w+|rain ?fed|wheat|agr[lrc]|crdy|دیم\w*|زراع\w+|کشاورزی"
_GRASS = r"grass\w*|pastur\w+|range\w*|meadows?|herb\w*|graz\w+|savann\w+|hay|past|rnge|pasto\w*|مرتع|مراتع"
_WOODS = r"\w*forest\w*|wood\w*|trees?|plantations?|frs[tde]|bosques?|for[eê]ts?|جنگل\w*"
_SHRUBS = r"shrub\w*|scrub\w*|bush\w*|heath\w*|sclerophyllous|rngb|بوته\w*|درختچه\w*"
OPEN = (
    Kind("Orchards", r"orchards?|gardens?|vine\w*|fruit|olives?|groves?|orcd|باغ\w*", 0.1, 900, "#882255"),
    Kind("Irrigated land", r"(?<!non )irrigat\w+|rice|paddy|آبی", 0.2, 600, "#44aa99"),
    Kind("Cropland", _FIELDS, 0.3, 300, "#e8c170"),
    Kind("Forest", _WOODS, 0.003, 60, "#117733"),
    Kind("Shrubland", _SHRUBS, 0.03, 40, "#999933"),
    Kind("Grassland", _GRASS, 0.05, 100, "#b5d98a"),
    Kind("Bare land", r"bare|bareland|sparse\w*|burnt|degraded|moss|lichens?|barr|بایر", 0.45, 0, "#c4a99a"),
)


def kind_of(names: Iterable[str]) -> Kind | None:
    """Any word that locks wins, since it does less harm to leave a field than to move a town."""
    text = " / ".join(map(_words, names))
    return next((kind for kind in LOCKED + OPEN if re.search(rf"\b({kind.words})\b", text)), None)


def _words(name: str) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W\d_]+", name.casefold().replace("ي", "ی").replace("ك", "ک")))
