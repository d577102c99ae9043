"""What a run has to tell its user beside the results."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from landalloc.errors import InputError
from landalloc.runtime.progress import log
from landalloc.study.document import Key
from landalloc.study.faults import Origin, StudyError


class Notes:
    """Warnings need a second look. Notes only record what was done, such as each resampling."""

    def __init__(self, origin: Origin, quiet: bool = False) -> None:
        self.origin, self.quiet = origin, quiet
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.warn(*origin.warnings)

    def warn(self, *texts: str) -> None:
        for text in texts:
            self._record(text, self.warnings, logging.WARNING)

    def note(self, text: str) -> None:
        self._record(text, self.notes, logging.INFO)

    def _record(self, text: str, said: list[str], level: int) -> None:
        if text not in said:
            said.append(text)
            if not self.quiet:
                log.log(level, text)

    @contextmanager
    def blaming(self, key: Key) -> Iterator[None]:
        """Put the study file and this key in front of any fault that does not have its own."""
        try:
            yield
        except StudyError:
            raise
        except InputError as error:
            raise self.origin.error(key, f": {error}") from None
