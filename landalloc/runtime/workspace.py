"""The workspace of a whole run: large stores go to disk, and progress is told."""

import itertools
import math
import mmap
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from landalloc.errors import InputError
from landalloc.runtime.progress import Progress
from landalloc.runtime.strips import Array, Item, Output, Store, Workspace, cores

_WINDOWS = os.name == "nt"
_UNITS = {"k": 10, "m": 20, "g": 30, "t": 40}


def memory_bytes(memory: str | float) -> float:
    """ "2GiB", "500 MB" or a number of bytes."""
    match = re.fullmatch(r"\s*(\d{1,20}\.?\d*)\s*(?:([kmgt])i?b?)?\s*", str(memory), re.IGNORECASE)
    size = float(match[1]) * 2.0 ** _UNITS.get((match[2] or "").lower(), 0) if match else 0
    if size < 2**24:
        raise InputError(f'The memory budget is "{memory}". Give 16MiB or more with its unit, as in 2GiB.')
    return size


class DiskArray:
    """A store in a file. Reading maps it for just as long as the view lives, so little of it stays resident.

    Writing does not go through the map: a full disk then raises an error, and machines that share the file
    do not overwrite each other's parts of a page. Windows differs. It does not promise that a map sees
    ordinary writes, and it sets the whole size aside at once, so there a file that is not `shared` is
    written through a map too.
    """

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: DTypeLike, shared: bool = False) -> None:
        self.path, self.shape, self.dtype = path, shape, np.dtype(dtype)
        self._writes_to_map = _WINDOWS and not shared
        size = math.prod(shape) * self.dtype.itemsize
        with path.open("w+b") as file:
            if _WINDOWS:  # where `truncate` would write every zero, and mapping a file extends it
                mmap.mmap(file.fileno(), size).close()
            else:
                file.truncate(size)
        weakref.finalize(self, _remove, path)  # not pickled, so a worker's copy removes nothing

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.memmap(self.path, self.dtype, "r+", shape=self.shape).view(np.ndarray)

    def __setitem__(self, index: Any, values: Array) -> None:
        """The index is `rows`, `(layer, rows)`, or `(..., rows, :)` for every layer."""
        layer, rows = index[:2] if isinstance(index, tuple) else (..., index)
        height, width = self.shape[-2:]
        planes = np.asarray(values, self.dtype).reshape(-1, rows.stop - rows.start, width)
        first = 0 if layer is ... else layer
        if self._writes_to_map:
            np.asarray(self).reshape(-1, height, width)[first : first + len(planes), rows] = planes
            return
        with self.path.open("r+b") as file:
            for number, plane in enumerate(planes, first):
                file.seek((number * height + rows.start) * width * self.dtype.itemsize)
                file.write(np.ascontiguousarray(plane).data)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


class RunWorkspace(Workspace):
    shares_stores = False  # with other machines

    def __init__(self, scratch: Path, threads: int, memory: float) -> None:
        # A strip's step holds up to about 128 bytes per value, counting those that wait to be taken.
        super().__init__(threads, int(np.clip(memory / threads / 128, 2**12, 2**22)), memory)
        self.scratch, self.progress = scratch, Progress()
        self.largest_in_memory = memory / 64
        self._numbers = itertools.count()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Store:
        if math.prod(shape) * np.dtype(dtype).itemsize <= self.largest_in_memory:
            return super().empty(shape, dtype)
        return DiskArray(self.scratch / f"{next(self._numbers)}.raw", shape, dtype, self.shares_stores)

    def require_disk(self, size: float) -> None:
        if size > (free := shutil.disk_usage(self.scratch).free):
            raise InputError(
                f"This run needs about {size / 2**30:,.2f} GiB of disk beside its output folder, and "
                f"{free / 2**30:,.2f} GiB are free. Free some, choose an --out on another disk, or give a "
                "larger land.cell_size_m."
            )

    def map(self, step: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
        for outcome in self._spread(step, items):
            self.progress.advance(1 / len(items))
            yield outcome

    def _spread(self, step: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
        return super().map(step, items)


@contextmanager
def scratch_folder(given: Path | None) -> Iterator[Path]:
    if given:
        yield given
    else:
        with tempfile.TemporaryDirectory(prefix="landalloc-", ignore_cleanup_errors=True) as folder:
            yield Path(folder)


@contextmanager
def local_workspace(
    scratch: Path | None = None, threads: int | None = None, memory: str | float = "2GiB"
) -> Iterator[RunWorkspace]:
    with scratch_folder(scratch) as folder:
        yield RunWorkspace(folder, threads or cores(), memory_bytes(memory))
