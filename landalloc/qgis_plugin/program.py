"""The `landalloc` command as a child process."""

from __future__ import annotations

import json
import os
import queue
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsProcessingException

SETTING = "LANDALLOC_PROGRAM"
_OF_QGIS = ("PYTHON", "PROJ_", "GDAL_", "GEOTIFF_CSV", "QT_")  # which would give landalloc QGIS's libraries
_PATIENCE_S = 15  # for it to stop by itself
_REMEDY = (
    "Run `landalloc qgis` again from where it is now, and restart QGIS. Or choose its program in Settings > "
    "Options > Processing > Providers > landalloc."
)


def call(arguments: list[str], feedback: Any) -> str | None:
    """Returns what it printed, or nothing if it was cancelled. Its progress and warnings go to `feedback`."""
    command = _command()
    fault: list[str] = []
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as printed:
        stop_file = Path(folder, "stop")
        with _started([*command, *arguments], stop_file, printed) as child:
            for line in _lines(child, stop_file, feedback):
                if fault or line.startswith(("Error: ", "Usage: ", "Traceback")) or "No module named" in line:
                    fault.append(line)
                else:
                    _tell(line, feedback)
        printed.seek(0)
        text = printed.read().decode("utf-8", "replace").replace("\r\n", "\n")
    if child.returncode == 0:
        return text
    if feedback.isCanceled():
        return None
    if text:  # `check` shows what it read before it finds that the study cannot be met
        feedback.pushConsoleInfo(text)
    if any(re.search(r"No module named '?landalloc", line) for line in fault) or not fault:
        what = (
            "is no longer installed for"
            if fault
            else f"ended with code {child.returncode} and no message, in"
        )
        raise QgsProcessingException(f"landalloc {what} {command[0]}. {_REMEDY}")
    raise QgsProcessingException(re.sub(r"^Error: ", "", "\n".join(fault)))


def _command() -> list[str]:
    program = ProcessingConfig.getSetting(SETTING)
    if not program:
        try:
            program = json.loads(Path(__file__).with_name("installed.json").read_text("utf-8"))["python"]
        except (OSError, ValueError, KeyError):
            raise QgsProcessingException(f"The plugin does not know where landalloc is. {_REMEDY}") from None
    is_python = not Path(program).name.lower().startswith("landalloc")
    return [program, "-P", "-m", "landalloc"] if is_python else [program]


def _started(command: list[str], stop_file: Path, printed: IO[bytes]) -> subprocess.Popen[bytes]:
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith(_OF_QGIS)}
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=printed,
            stderr=subprocess.PIPE,
            env={**environment, "LANDALLOC_STOP_FILE": str(stop_file)},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise QgsProcessingException(
            f"landalloc cannot be started from {command[0]} ({error.strerror}). It may have been moved or "
            f"removed. {_REMEDY}"
        ) from None


def _lines(child: subprocess.Popen[bytes], stop_file: Path, feedback: Any) -> Iterator[str]:
    """Those of its standard error, until it ends. Meanwhile a cancellation is passed on."""
    lines: queue.Queue[bytes | None] = queue.Queue()

    def read() -> None:
        for line in child.stderr or ():
            lines.put(line)
        lines.put(None)

    threading.Thread(target=read, daemon=True).start()
    deadline = None
    while True:
        if deadline is None and feedback.isCanceled():
            stop_file.touch()
            deadline = time.monotonic() + _PATIENCE_S
        if deadline and time.monotonic() > deadline:
            child.kill()
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            continue
        if line is None:
            return
        yield line.decode("utf-8", "replace").rstrip()


def _tell(line: str, feedback: Any) -> None:
    done = re.match(r"\s*(\d+)% done", line)
    if done:
        feedback.setProgress(int(done[1]))
    elif line.startswith("Warning"):
        feedback.pushWarning(line)
    elif line.endswith("..."):
        feedback.setProgressText(line)
    elif line:
        feedback.pushInfo(line.strip())
