"""What landalloc raises on purpose. Each message says where, what was found, and what to do."""

import difflib
import math
import re
from collections.abc import Iterable


class LandallocError(Exception):
    """The root of every error that is about the user's study and not about the program."""

    exit_code = 2

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(LandallocError, ValueError):
    """A fault in a file, a key or an argument."""


class InfeasibleError(LandallocError, ValueError):
    """The input is well formed, but no plan or map can meet it."""

    exit_code = 3


def printable(text: str) -> str:
    """With each character that a terminal would obey written out, as \\x1b."""
    controls = "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202d\u202e]"
    return re.sub(controls, lambda found: found[0].encode("unicode_escape").decode(), text)


def listing(names: Iterable[object], last: str = "and", most: int = 12, separator: str = ", ") -> str:
    """Names as a sentence has them: "a, b and c"."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    if len(words) < 2:
        return "".join(words)
    before_last = " " if separator == ", " else separator
    return f"{separator.join(words[:-1])}{before_last}{last} {words[-1]}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that was not found: the likely spelling, or else the choices."""
    choices = list(known)
    if close := difflib.get_close_matches(word[:200].casefold(), choices[:1000], n=1):
        return f"Did you mean {close[0]}?"
    return f"Choose from {listing(choices, 'or', most=20)}." if choices else "None is defined; add it."


def figure(value: float) -> str:
    """A number for people: thousands separated, and about four digits that matter."""
    if not abs(value) < 1000:
        return f"{value:,.0f}"
    if abs(value) < 1e-12:
        return "0"
    return f"{value:,.{3 - math.floor(math.log10(abs(value)))}f}".rstrip("0").rstrip(".")
