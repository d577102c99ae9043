"""Which legacy code page some bytes are in: the one under which they are the likeliest words.

Each reading is given a cost in bits, as a compressor would. A label of two letters is enough to tell
scripts apart that way, which the detectors made for whole documents cannot do.
"""

import re
from itertools import islice, pairwise

# The letters beyond ASCII that each page's languages use. Ties go to the earlier page.
_ACCENTED = {
    "cp1252": "éèêëáàâãäåæçíìîïñóòôõöøúùûüßœšž",
    "cp1254": "çğıİöşüâîû",
    "cp1250": "áäąăâćčçďđéěęíîĺľłńňóöőôŕřśšşťţúůüűýźżž",
}
# From the commonest letter to the rarest.
_ALPHABETS = {
    "cp1256": "ايردنهومتبسلآکكشزگفعخقجحپصطةچىأضغظذثئژإءؤ\u200c",
    "cp1251": "оеаинтсрвлкмдпуяыьгзбчйхжшюцщэфъёіїєґ",
}
# The first bytes of each page's everyday characters, and what one of them costs.
_TWO_BYTE = {
    "cp949": ([*range(0xB0, 0xC9)], 13.0),
    "gbk": ([*range(0xB0, 0xD8)], 12.0),
    "cp932": ([0x82, 0x83, *range(0x88, 0x99)], 11.0),
    "cp950": ([*range(0xA4, 0xC7)], 12.5),
}
# Every Korean word is also made of everyday Chinese characters, so only its commonest syllables tell.
_SYLLABLES = "이다의는에을하가지기로사한고대리자도수시아정인어일나상부전보구소국적산원과제"
_SYLLABLES += "장성동화용생계경공물개미무농림초목밭논밀콩쌀벼토작재배업역면량비연조"
_SIGNS = "°²³µ×±–—‘’“”«»…€£§·\xa0،؛؟"
_STRANGE = 14.0  # a byte that the page's languages have no use for


def by_likelihood(data: bytes) -> list[str]:
    words = (found[0] for found in re.finditer(rb"[A-Za-z]?[\x80-\xff][\x40-\xff]{0,60}", data))
    sample = b" ".join(islice(words, 300))
    pages = [*_ACCENTED, *_ALPHABETS, *_TWO_BYTE]
    return sorted(pages, key=lambda page: _bits(sample.decode(page, "replace"), page))


def _bits(text: str, page: str) -> float:
    pairs = pairwise(f" {text}")
    return sum(_letter_bits(letter, page) + _pair_bits(before, letter, page) for before, letter in pairs)


def _letter_bits(letter: str, page: str) -> float:
    if letter.isascii():
        return 4.0  # so that a page gains nothing by leaving a byte unread
    if letter == "\ufffd":
        return 2 * _STRANGE
    if letter in _SYLLABLES:
        return 9.0
    if page in _TWO_BYTE:
        (everyday, bits), code = _TWO_BYTE[page], letter.encode(page, "replace")
        is_everyday = code[0] in everyday and (page in ("cp932", "cp950") or code[-1] > 0xA0)
        return bits if is_everyday else 10.0 * len(code)
    if letter in _SIGNS:
        return 7.0
    if page in _ACCENTED:
        return 5.0 if letter in _ACCENTED[page] or letter.lower() in _ACCENTED[page] else _STRANGE
    rank = _ALPHABETS[page].find(letter.lower())
    return _STRANGE if rank < 0 else 3 + rank / 7 + letter.isupper()


def _pair_bits(before: str, letter: str, page: str) -> float:
    if not (before.isalpha() and letter.isalpha()) or (before.isascii() and letter.isascii()):
        return 0.0
    bits = 8.0 if before.islower() and letter.isupper() else 0.0
    if page in _ACCENTED:  # accents come one at a time
        return bits + (0 if before.isascii() or letter.isascii() else 4)
    return bits + (8 if before.isascii() or letter.isascii() else 0)  # a word keeps to one script
