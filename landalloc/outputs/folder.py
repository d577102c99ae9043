"""The output folder: results are made beside it, and moved in only when they are whole.

A list of what each run wrote stays in the folder, and only files on that list are ever replaced or removed.
The move keeps a journal, so one that is cut off is undone by the next run.
"""

import errno
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PurePosixPath

from filelock import FileLock, Timeout

from landalloc.errors import InputError, listing
from landalloc.results.provenance import checksum

LIST = ".landalloc.json"
_LAST = "summary.json"  # the first out and the last in, so a folder that has it is complete


class Staging:
    def __init__(self, out: Path, home: Path) -> None:
        self.out, self.home = out, home
        self.new, self.scratch = home / "new", home / "scratch"
        self._old, self._journal = home / "old", home / "journal.json"

    def check_room_for(self, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        """Refuse to write over a file that is not ours, or to remove one that the study reads."""
        ours, names = self._ours(), list(names)
        theirs = [name for name in names if os.path.lexists(self.out / name) and name not in (*ours, LIST)]
        folders = {parent for name in names for parent in PurePosixPath(name).parents}
        if theirs := theirs + [str(folder) for folder in folders if (self.out / folder).is_file()]:
            raise InputError(
                f"{self.out} holds {listing(theirs)}, which landalloc did not write. Move that, or choose "
                "another --out."
            )
        needed = {path.resolve() for path in inputs}
        if read := [name for name in ours if self.out / name in needed]:
            raise InputError(
                f"The study reads {listing(read)} from {self.out}, which this run would replace. Choose "
                "another --out."
            )

    def publish(self, warn: Callable[[str], None]) -> None:
        files = [path for path in self.new.rglob("*") if path.is_file()]
        names = sorted(path.relative_to(self.new).as_posix() for path in files)
        checksums = {name: checksum(self.new / name) for name in names}
        (self.new / LIST).write_text(json.dumps(checksums, indent=1))
        if not self.out.exists():
            self.new.rename(self.out)
            return
        self.check_room_for(names)
        ours = self._ours()
        incoming = sorted([*names, LIST], key=lambda name: name == _LAST)
        outgoing = [name for name in [*ours, LIST] if (self.out / name).is_file()]
        outgoing.sort(key=lambda name: name != _LAST)
        for name in outgoing:
            if name in ours and not name.endswith(".aux.xml") and checksum(self.out / name) != ours[name]:
                copy = self._keep_copy(name)
                warn(f"{name} was changed after the last run. Your version is kept as {copy}.")
        draft = self._journal.with_suffix(".draft")
        draft.write_text(json.dumps(incoming))
        draft.replace(self._journal)
        try:
            for name in outgoing:
                _move(self.out / name, self._old / name)
            for name in incoming:
                _move(self.new / name, self.out / name)
            self._journal.unlink()
        finally:
            self.undo()
        folders = {parent for name in outgoing for parent in PurePosixPath(name).parents[:-1]}
        for folder in sorted(folders, reverse=True):  # those that are now empty, the deepest first
            with suppress(OSError):
                (self.out / folder).rmdir()

    def _keep_copy(self, name: str) -> str:
        path = self.out / name
        copies = (path.with_stem(f"{path.stem}.edited{number or ''}") for number in count())
        return Path(shutil.copy2(path, next(copy for copy in copies if not copy.exists()))).name

    def undo(self) -> None:
        """Put back the earlier results, if a move was begun and not finished."""
        if self._journal.exists():
            for name in json.loads(self._journal.read_text()):
                if not (self.new / name).exists() and (self.out / name).exists():
                    _move(self.out / name, self.new / name)
            for path in [path for path in self._old.rglob("*") if path.is_file()]:
                _move(path, self.out / path.relative_to(self._old))
            self._journal.unlink()

    def clear(self) -> None:
        """Remove the work in progress, except what an unfinished move still needs to be undone."""
        for folder in [self.scratch] if self._journal.exists() else [self.scratch, self.new, self._old]:
            shutil.rmtree(folder, ignore_errors=True)

    def _ours(self) -> dict[str, str]:
        try:
            listed = dict(json.loads((self.out / LIST).read_text()))
        except (OSError, ValueError, TypeError):
            return {}
        inside = [name for name in listed if (self.out / name).parent.resolve().is_relative_to(self.out)]
        return {name: listed[name] for name in inside}


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


@contextmanager
def staged(out: Path) -> Iterator[Staging]:
    """Hold `out` for one run, and clean up after it however it ends."""
    out = out.resolve()
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.")
    beside = not out.exists() or (os.access(out.parent, os.W_OK) and not os.path.ismount(out))
    home = out.parent / f".{out.name}.landalloc" if beside else out / ".landalloc"
    made = [home, *(folder for folder in home.parents if not folder.exists())]
    staging, lock = Staging(out, home), FileLock(home / "lock", timeout=0)
    try:
        home.mkdir(parents=True, exist_ok=True)
        lock.acquire()
        if not Path(lock.lock_file).exists():  # its last holder removed it just as it was opened
            lock.release()
            lock.acquire()
        try:
            staging.undo()
            staging.clear()
            staging.new.mkdir()
            staging.scratch.mkdir()
            yield staging
        finally:
            staging.clear()
            _give_up(lock, made)
    except Timeout:
        raise InputError(f"Another run is writing to {out}. Wait for it, or choose another --out.") from None
    except OSError as error:
        remedy = "Close the file in QGIS or Excel if it is open there, or choose another --out."
        if error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", None)):
            remedy = "Free some space, or choose an --out on another disk."
        cause = f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}"
        raise InputError(
            f"Cannot write to {out} ({cause}). Earlier results are unchanged. {remedy}"
        ) from None


def _give_up(lock: FileLock, folders: list[Path]) -> None:
    """POSIX can remove a lock while it is held, which leaves no gap; Windows cannot remove one that is."""
    if os.name == "nt":
        lock.release()
    with suppress(OSError):
        Path(lock.lock_file).unlink()
    lock.release()
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
