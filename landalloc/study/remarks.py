"""What a reader has to say beside what it read."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Caution(NamedTuple):
    """A warning. Unless it is `minor`, the answer may be wrong or unmet."""

    text: str
    minor: bool = False
    cause: str = ""  # warnings that share one are told once; by default each text is its own


@dataclass
class Remarks:
    cautions: list[Caution] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, text: str, minor: bool = False, cause: str = "") -> None:
        self.cautions.append(Caution(text, minor, cause))
