"""How large a study may be. Each limit is checked before the work that it guards."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from landalloc.errors import InputError
from landalloc.vocabulary import MAX_USES

MAX_ZONES = 20_000
MAX_SCENARIOS = 2_000  # with the steps of sweeps
MAX_DEPTH = 64  # of tables and lists within each other, and of layers made from each other
MAX_FAULTS = 100  # found before the search stops
MOST_ENTRIES = {"uses": MAX_USES, "zones": MAX_ZONES, "crops": 2_000, "layers": 2_000}
MOST_ENTRIES |= {"scenarios": MAX_SCENARIOS, "patterns": 2_000, "goals": 20_000, "constraints": 20_000}
_BY_ZONE = ("goals", "constraints")  # a sheet may give each of them once for every zone


def too_many(content: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each section that is over its limit, with what to say of it."""
    for section, most in MOST_ENTRIES.items():
        if section in _BY_ZONE:
            continue
        if isinstance(entries := content.get(section), Mapping) and len(entries) > most:
            yield section, f" has {len(entries):,} entries, and the limit is {most:,}."


def check_text(name: str, toml: str) -> None:
    """What would keep the TOML parser busy for a long time. `toml` is the file without its strings."""
    if re.search(rf"(?<![\w-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++){{{MAX_DEPTH}}}", toml):
        raise too_deep(name)
    for section, most in MOST_ENTRIES.items():
        count = len(re.findall(rf"(?m)^\[{section}\.[\w-]+\]", toml))
        if inline := re.search(rf"(?m)^\[{section}\].*+((?:\n(?!\[).*+)*+)", toml):
            count += len(re.findall(r"(?m)^[\w-]+ *=", inline[1]))
        if count > most:
            raise InputError(f"{name}: {section} has {count:,} entries, and the limit is {most:,}.")


def too_deep(name: str) -> InputError:
    return InputError(
        f"{name} has tables or lists within each other more than {MAX_DEPTH} deep, which is the limit. Check "
        "its brackets and dots."
    )


def too_large(name: str) -> InputError:
    return InputError(f"{name} holds a number of hundreds of digits. Give numbers below 1e20.")
