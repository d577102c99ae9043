"""The command as a process: its streams, how it is stopped, and its exit code."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from landalloc.errors import LandallocError, printable


def _stop(*_: object) -> None:
    """Unwind, so that half-made results are removed; a second Ctrl-C must not cut that short."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise _Stopped


def _stop_once_it_exists(file: Path) -> None:
    """For a program that starts this one. On Windows it could only kill it, and leave its scratch files."""
    while not file.exists():
        time.sleep(0.2)
    signal.raise_signal(signal.SIGINT)


class _Stopped(BaseException):
    pass


def _stop_again(unraisable: Any) -> None:
    """Python drops an exception that lands in a finaliser or a callback from C, so send the signal anew."""
    if isinstance(unraisable.exc_value, _Stopped):
        signal.signal(signal.SIGINT, _stop)
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    elif not isinstance(unraisable.exc_value, UnicodeDecodeError):
        sys.__unraisablehook__(unraisable)


def _show_uncaught(kind: type[BaseException], error: BaseException, trace: Any) -> None:
    """rasterio cannot log a GDAL message that is not UTF-8, and tells both hooks. It harms nothing."""
    if not isinstance(error, UnicodeDecodeError) or os.environ.get("LANDALLOC_DEBUG"):
        sys.__excepthook__(kind, error, trace)


def _fail(error: Exception) -> NoReturn:
    """For what no check foresaw."""
    if isinstance(error, MemoryError):
        text = "The computer ran out of memory. Close other programs, or give a smaller --memory."
    elif isinstance(error, OSError) and error.filename:
        text = f"{error.filename} cannot be used ({error.strerror}). Check the path."
    else:
        text = (
            f"landalloc met a fault of its own ({type(error).__name__}: {str(error)[:300]}). To report it, "
            "run again with the environment variable LANDALLOC_DEBUG set to 1."
        )
    print(printable(f"Error: {text}"), file=sys.stderr)
    sys.exit(2 if isinstance(error, MemoryError | OSError) else 1)


def run_guarded(command: Callable[[], object]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows gives files and pipes a code page that loses names
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    # Imports make many objects and no garbage; collecting them takes a tenth of a small run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if file := os.environ.get("LANDALLOC_STOP_FILE"):
        threading.Thread(target=_stop_once_it_exists, args=[Path(file)], daemon=True).start()
    sys.unraisablehook, sys.excepthook = _stop_again, _show_uncaught
    try:
        command()
    except LandallocError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except BaseException as error:
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # a library may have wrapped _Stopped
            if not isinstance(error, Exception) or os.environ.get("LANDALLOC_DEBUG"):
                raise
            _fail(error)
        print("Stopped. Earlier results are unchanged.", file=sys.stderr, flush=True)
        os._exit(130)  # without waiting for a thread that is inside GDAL
