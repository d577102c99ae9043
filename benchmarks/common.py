"""Timing, tables, and the landscapes that several benchmarks share."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import landalloc
from landalloc.runtime.strips import cores

__all__ = ["ROOT", "SHARED", "best_time", "cores", "process", "row", "shared_is_there", "table", "watershed"]

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def best_time(call: Callable[[], object], patience: float = 3.0) -> float:
    """Seconds: the best of up to seven calls, or of as many as fit in `patience`."""
    times: list[float] = []
    while len(times) < 7 and sum(times) < patience:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def process(*call: object, **environment: str) -> tuple[float, float]:
    """Seconds and peak resident GiB of a program; "landalloc" is this one."""
    words = [sys.executable, "-m", *call] if call[0] == "landalloc" else call
    # A process starts with its parent's peak, so a small one stands between.
    between = (
        "import os, subprocess, sys, time; t = time.perf_counter(); subprocess.run(sys.argv[1:], "
        "check=True, stdout=2); "
    )
    between += (
        "import resource; print(time.perf_counter() - t, "
        "resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20)"
    )
    done = subprocess.run(
        [sys.executable, "-c", between, *map(str, words)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory


def row(*cells: object) -> None:
    def shown(cell: object) -> str:
        if not isinstance(cell, float):
            return f"{cell:,}" if isinstance(cell, int) else str(cell)
        return "" if math.isnan(cell) else f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}"

    print(f"| {' | '.join(map(shown, cells))} |", flush=True)


def table(headings: Iterable[str]) -> None:
    row(*(names := list(headings)))
    print("|---" * len(names) + "|")


def shared_is_there() -> bool:
    if not SHARED.is_dir():
        print("Entiat and Robit are skipped: the reference data in ../shared is absent.\n")
    return SHARED.is_dir()


@cache
def watershed(name: str) -> tuple[NDArray, NDArray]:
    """A real watershed's scores, cropped to its land, and its cell counts."""
    result = landalloc.run(SHARED / f"studies/{name}.toml")
    rows, cols = np.nonzero(result.land_use)
    scores = np.array([result.suitability(use) for use in result.areas_ha])
    cropped = scores[:, rows.min() : rows.max() + 1, cols.min() : cols.max() + 1]
    return np.ascontiguousarray(cropped), np.array(list(result.summary["allocation"]["cells"].values()))
