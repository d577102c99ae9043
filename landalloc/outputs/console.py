"""Results on standard output; progress and warnings on standard error."""

import logging
import os
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Table
from rich.text import Text

from landalloc.errors import printable
from landalloc.runtime.progress import log

_PLAIN_RULE = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class _Console(Console):
    """All text passes through here, so that no name in a user's file can steer the terminal."""

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(printable(text), **options)


def console(stderr: bool = False) -> Console:
    """Users' names are text, never markup, and a line that goes to a file is not broken."""
    found = _Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not found.is_terminal:
        found.width = 200
    return found


class _Handler(logging.Handler):
    def __init__(self, bar: Progress) -> None:
        super().__init__()
        self.bar, self.task, self.last_line = bar, bar.add_task("", total=1, visible=False), time.monotonic()
        self.seconds_between = 0 if "LANDALLOC_STOP_FILE" in os.environ else 5  # that program has a bar

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "share_done"):
            left = f"about {timedelta(seconds=round(vars(record)['seconds_left']))} left"
            self.bar.update(self.task, completed=record.share_done, description=left, visible=True)
            if self.bar.disable and time.monotonic() - self.last_line > self.seconds_between:
                self._say(f"  {record.getMessage()}, {left}", "dim")
        elif record.levelno >= logging.WARNING:
            weight, style = (" (minor)", "yellow") if vars(record).get("minor") else ("", "bold red")
            self._say(f"Warning{weight}: {record.getMessage()}", style)
        elif hasattr(record, "stage"):
            self._say(f"{record.getMessage()}...", "")
        else:
            self._say(f"  {record.getMessage()}", "dim")

    def _say(self, text: str, style: str) -> None:
        self.bar.console.print(text, style=style)
        self.last_line = time.monotonic()


@contextmanager
def showing_progress() -> Iterator[None]:
    errors = console(stderr=True)
    columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}"))
    bar = Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal)
    handler, level = _Handler(bar), log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        bar.start()
        yield
    finally:
        if not bar.disable:
            bar.stop()
        log.removeHandler(handler)
        log.setLevel(level)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], most: int = 40, words: Collection[str] = ()
) -> None:
    """Columns that are empty throughout are left out. The first, and those of `words`, are set left."""
    out, lines = console(), list(rows)
    table = Table(box=box.SIMPLE_HEAD if out.is_terminal else _PLAIN_RULE, pad_edge=False, show_edge=False)
    kept = [at for at in range(len(headings)) if any(line[at] for line in lines)]
    for at in kept:
        is_number = at and headings[at] not in words
        table.add_column(headings[at], justify="right" if is_number else "left", overflow="fold")
    for line in lines[:most]:
        table.add_row(*(line[at] for at in kept))
    if lines:
        out.print(table, soft_wrap=False)
        out.print(f"... and {len(lines) - most:,} more\n" if len(lines) > most else "")
