"""The one way that numba is called.

Kernels are serial and release the GIL, and a thread pool runs them block by block: numba's own `prange`
aborts when two threads call it, and breaks after a fork. A kernel calls only kernels in its own file,
because numba's cache does not notice edits to a callee elsewhere. None returns a tuple of arrays: a
Ctrl-C that lands while numba builds one crashes Python.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` when first called, and keep the machine code on disk if any folder is writable."""
    try:
        return cast(F, numba.njit(nogil=True, cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


class _FirstCompile(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("landalloc"):
            self.said = True
            logging.getLogger("landalloc").info("Compiling for this computer; later runs skip this")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())
