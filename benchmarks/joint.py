"""A whole joint run from its files, beside HiGHS on the full cell-by-cell programme."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine

import landalloc
from benchmarks.common import best_time, row, table
from tests.oracles import full_lp, smooth_landscape

PER_HA = {"profit": [1, 3, 5, 7, 9, 12], "labour": [2, 9, 3, 8, 4, 6], "sediment": [1, 2, 6, 4, 9, 7]}


def write(path: Path, values: np.ndarray) -> None:
    """In cells of 10 m."""
    place = {"crs": "EPSG:32639", "transform": Affine(10, 0, 4e5, 0, -10, 36e5)}
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, dtype=values.dtype, **place) as file:
        file.write(values, 1)


def landscape(side: int, folder: Path) -> tuple[dict, np.ndarray]:
    """A study with six uses and three goals whose coefficients vary, and its nine layers."""
    maps, names = smooth_landscape(side, 9)[0], [*(f"u{use}" for use in range(6)), *PER_HA]
    for name, values in zip(names, maps, strict=True):
        write(folder / f"{name}.tif", values.astype(np.float32))
    least, most = 0.05 * side**2, 0.4 * side**2
    uses = {
        name: {"min_ha": least / 100, "max_ha": most / 100, "criteria": [{"layer": name}]}
        | {"per_ha": {goal: {"layer": goal, "times": times[use]} for goal, times in PER_HA.items()}}
        for use, name in enumerate(names[:6])
    }
    goals = {goal: {"sense": "min" if goal == "sediment" else "max"} for goal in PER_HA}
    content = {
        "layers": {name: f"{name}.tif" for name in names},
        "land": {"grid": "u0"},
        "uses": uses,
        "goals": goals,
    }
    return content | {"plan": {"method": "maxmin", "analysis": "none"}}, maps


def measure(cells: float, folder: Path) -> None:
    side, results = round(math.sqrt(cells)), []
    (content, maps), least, most = landscape(side, folder), 0.05 * side**2, 0.4 * side**2
    study = landalloc.Study.from_dict(content | {"allocation": {"method": "joint"}}, folder)
    seconds = best_time(lambda: results.append(landalloc.run(study).summary), 20)
    plan, ratios = results[0]["plan"], ["", ""]
    if cells <= 1e5:  # The peer is given the ranges, so it solves one programme where the run solves eleven.
        worth = np.array(
            [np.outer(times, layer) / 100 for times, layer in zip(PER_HA.values(), maps[6:], strict=True)]
        )
        ranges = [
            (g["target"] + g["tolerance"] * (1 if g["sense"] == "min" else -1), g["target"])
            for g in plan["goals"].values()
        ]
        for at, solver in enumerate(("highs-ds", "highs-ipm")):
            start = time.perf_counter()
            found = full_lp(
                maps[:6].reshape(6, -1), worth, ranges, [(least, most)] * 6, solver=solver, seconds=80
            )
            ratios[at] = f"{'' if found else 'over '}{(time.perf_counter() - start) / seconds:.0f}"
            assert np.allclose(found, plan["satisfaction"], rtol=1e-4)
    row(side**2, seconds, f"{results[0]['allocation']['joint']['gap']:.0e}", *ratios)


def main() -> None:
    table(
        [
            "Cells (6 uses, 3 goals)",
            "joint, s",
            "Proven gap",
            "HiGHS simplex ÷ it",
            "HiGHS interior point ÷ it",
        ]
    )
    for cells in (1e5, 1e6, 1e7):
        with tempfile.TemporaryDirectory() as folder:
            measure(cells, Path(folder))
