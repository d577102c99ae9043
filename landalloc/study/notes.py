"""What a run has to tell its user beside the results."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from landalloc.errors import InputError
from landalloc.runtime.progress import log
from landalloc.study.document import Key
from landalloc.study.faults import Origin, StudyError


class Caution(NamedTuple):
    """A warning. Unless it is `minor`, the answer may be wrong or unmet."""

    text: str
    minor: bool = False
    cause: str = ""  # warnings that share one are told once; by default each text is its own


def is_slight(part: float, whole: float) -> bool:
    """Whether a fault touches too little land to put the answer in doubt."""
    return bool(part < 0.01 * whole)


class Notes:
    """Warnings need a second look. Notes only record what was done, such as each resampling."""

    def __init__(self, origin: Origin, quiet: bool = False) -> None:
        self.origin, self.quiet = origin, quiet
        self.cautions: dict[str, Caution] = {}  # by cause
        self.notes: list[str] = []
        self.warn(*origin.warnings, minor=True)  # each is a guess at how a file was saved

    @property
    def warnings(self) -> list[str]:
        """The minor ones last."""
        return [caution.text for caution in sorted(self.cautions.values(), key=lambda caution: caution.minor)]

    def warn(self, *texts: str, minor: bool = False, cause: str = "") -> None:
        self.add(Caution(text, minor, cause) for text in texts)

    def add(self, cautions: Iterable[Caution]) -> None:
        for caution in cautions:
            if (cause := caution.cause or caution.text) not in self.cautions:
                self.cautions[cause] = caution
                if not self.quiet:
                    log.warning(caution.text, extra={"minor": caution.minor})

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            if not self.quiet:
                log.info(text)

    @contextmanager
    def blaming(self, key: Key) -> Iterator[None]:
        """Put the study file and this key in front of any fault that does not have its own."""
        try:
            yield
        except StudyError:
            raise
        except InputError as error:
            raise self.origin.error(key, f": {error}") from None
