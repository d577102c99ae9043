"""A plan against routed sediment, beside one routing of the same DEM by pyflwdir."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pyflwdir
import rasterio
from affine import Affine
from scipy import ndimage

import landalloc
from benchmarks.common import best_time, process, row, table

CELL_M = 30
STUDY = """
[layers]
dem = "dem.tif"
cover = "cover.tif"

[land]
grid = "dem"
current_use = "cover"

[erosion]
model = "invest"
r = 4000
k = 0.03

[uses]
cropland = { current_codes = [1], c_factor = 0.25 }
pasture = { current_codes = [2], c_factor = 0.03 }
forest = { current_codes = [3], c_factor = 0.003 }

[constraints.change]
at_most = "10% of land"

[goals.sediment]
sense = "min"

[allocation]
method = "joint"
"""


def write_study(folder: Path, side: int) -> np.ndarray:
    """Made-up hills whose slopes are alike at any size. Returns the DEM."""
    rng = np.random.default_rng(0)

    def hills(width: int) -> np.ndarray:
        coarse = ndimage.gaussian_filter(rng.normal(size=(side // width + 2,) * 2), 1)
        fine = ndimage.zoom(coarse, width, order=3)[:side, :side]
        return fine / fine.std()

    tilt = 0.05 * CELL_M * np.arange(side)[:, None]
    dem = (300 + tilt * 1000 / max(side, 1000) + 40 * hills(24) + 12 * hills(6) + 1.5 * hills(2)).astype("f4")
    cover = (1 + np.digitize(hills(8), [0.3, 1.1])).astype("u1")
    grid = {"crs": "EPSG:32639", "transform": Affine(CELL_M, 0, 450_000, 0, -CELL_M, 3_600_000)}
    for name, values in (("dem", dem), ("cover", cover)):
        size = {"height": side, "width": side, "count": 1, "dtype": values.dtype}
        with rasterio.open(folder / f"{name}.tif", "w", "GTiff", **size, **grid) as file:
            file.write(values, 1)
    (folder / "study.toml").write_text(STUDY)
    return dem


def measure(folder: Path, side: int) -> tuple[float, float, float, float]:
    dem, study = write_study(folder, side), folder / "study.toml"
    erosion = landalloc.run(study, memory="4GiB").summary["erosion"]
    ours = best_time(lambda: landalloc.run(study, memory="4GiB"), patience=20)
    peer = best_time(lambda: pyflwdir.from_dem(dem).upstream_area(), patience=8)
    _, memory = process(
        sys.executable, "-c", f"import landalloc; landalloc.run({str(study)!r}, memory='4GiB')"
    )
    return ours, peer, 1 - erosion["planned"]["sediment_t"] / erosion["today"]["sediment_t"], memory


def main() -> None:
    table(["Cells", "Routed plan, s", "pyflwdir, s", "Ratio", "÷ the first row", "Cut in export", "GiB"])
    first = 0.0
    for side in (708, 2239):
        with tempfile.TemporaryDirectory() as folder:
            ours, peer, cut, memory = measure(Path(folder), side)
        first = first or ours
        row(side**2, ours, peer, ours / peer, ours / first, f"{cut:.1%}", memory)
