"""Make the stand-in landscape in data/chelgerd/. It is NOT Chelgerd, whose rasters are not published.

The terrain is real: a catchment of like size and steepness in the Jacksboro fault DEM (Tennessee) that
matplotlib ships as sample data. The soil depths and the land use are modelled from that terrain, with the
paper's six depths and its hectares.

    python data/make_chelgerd.py
"""

from pathlib import Path

import numpy as np
import pyflwdir
import rasterio
from affine import Affine
from matplotlib import cbook
from numpy.typing import NDArray
from rasterio import warp
from scipy import ndimage

CRS, CELL_M, OUTLET = "EPSG:32616", 30, (226, 346)
DEPTHS_CM = {120: 0.12, 110: 0.13, 80: 0.17, 70: 0.18, 65: 0.2, 35: 0.2}  # and the share of the land, made up
MANAGEABLE_HA, SUB_WATERSHED_KM2 = 12951.8019, 15
RANGELAND, IRRIGATED, DRY_FARMING, GARDEN, PLANTATION, TOWN, WATER, ROCK = 1, 2, 3, 4, 5, 11, 12, 13
TODAY_HA = {IRRIGATED: 1271.1823, GARDEN: 99.332, PLANTATION: 8.7519, DRY_FARMING: 2810.1355}


def cells(area_ha: float) -> int:
    return round(area_ha * 10_000 / CELL_M**2)


def terrain() -> tuple[NDArray, NDArray, Affine]:
    """Heights and the catchment at 30 m, with a margin around it."""
    sample = cbook.get_sample_data("jacksboro_fault_dem.npz")
    heights = sample["elevation"].astype(np.float32)
    degrees = Affine(sample["dx"], 0, sample["xmin"], 0, -sample["dy"], max(sample["ymin"], sample["ymax"]))
    flow = pyflwdir.from_dem(heights, transform=degrees, latlon=True)
    basin = flow.basins(idxs=np.array([np.ravel_multi_index(OUTLET, heights.shape)])) > 0
    x, y = warp.transform("EPSG:4326", CRS, *rasterio.transform.xy(degrees, *np.nonzero(basin)))
    left, top = round(min(x) - 300, -1), round(max(y) + 300, -1)
    shape = (int((top - min(y) + 300) / CELL_M), int((max(x) + 300 - left) / CELL_M))
    transform = Affine(CELL_M, 0, left, 0, -CELL_M, top)

    def moved(values: NDArray, resampling: warp.Resampling) -> NDArray:
        target = np.full(shape, np.nan, np.float32)
        grids = {"src_transform": degrees, "src_crs": "EPSG:4326", "dst_transform": transform, "dst_crs": CRS}
        return warp.reproject(values, target, resampling=resampling, dst_nodata=np.nan, **grids)[0]

    inside = moved(basin.astype(np.float32), warp.Resampling.bilinear) >= 0.5
    return moved(heights, warp.Resampling.cubic), inside, transform


def main() -> None:
    dem, inside, transform = terrain()
    dem = dem[tuple(ndimage.distance_transform_edt(np.isnan(dem), return_indices=True)[1])]
    random = np.random.default_rng(2018)

    def noise(sigma: float) -> NDArray:
        field = ndimage.gaussian_filter(random.normal(size=dem.shape), sigma)
        return field / field.std()

    def take(target: NDArray, value: int, count: int, cost: NDArray) -> None:
        """Give `value` to the cheapest cells that have none yet."""
        target.flat[
            np.argsort(np.where(inside & (target == 0), cost, np.inf), axis=None, kind="stable")[:count]
        ] = value

    flow = pyflwdir.from_dem(dem, transform=transform)
    upstream = flow.upstream_area()
    above_stream = ndimage.gaussian_filter(flow.hand(upstream > 2000, dem).clip(min=0), 2)
    slope = 100 * np.hypot(*np.gradient(dem, CELL_M))
    steepness = ndimage.gaussian_filter(slope, 2.5)

    soil, thinness = np.zeros(dem.shape, np.uint8), steepness + above_stream / 12 + 3 * noise(12)
    for depth, share in DEPTHS_CM.items():
        take(soil, depth, int(np.ceil(share * inside.sum())), thinness)
    soil[~inside] = 0

    cover, nearness = np.zeros(dem.shape, np.uint8), steepness + above_stream / 3
    take(cover, WATER, cells(60), -upstream)
    take(cover, TOWN, cells(170), nearness + 12 * noise(10))
    take(
        cover, ROCK, inside.sum() - np.count_nonzero(cover) - cells(MANAGEABLE_HA), -steepness + 3 * noise(8)
    )
    for use, area_ha in TODAY_HA.items():
        take(cover, use, cells(area_ha), (steepness if use == DRY_FARMING else nearness) + 5 * noise(7))
    cover[inside & (cover == 0)] = RANGELAND

    basins = flow.subbasins_area(SUB_WATERSHED_KM2, uparea=upstream * CELL_M**2 / 1e6)[0]
    large = np.flatnonzero(np.bincount(basins[inside]) >= cells(500))
    basins = basins[tuple(ndimage.distance_transform_edt(~np.isin(basins, large), return_indices=True)[1])]
    zones = np.where(inside, large.searchsorted(basins) + 1, 0).astype(np.uint8)

    heights = np.where(ndimage.binary_dilation(inside, iterations=4), np.rint(dem * 10), -32768).astype(
        np.int16
    )
    for name, values, nodata, scale in (
        ("dem", heights, -32768, 0.1),
        ("soil_depth_cm", soil, 0, 1),
        ("land_use", cover, 0, 1),
        ("sub_watersheds", zones, 0, 1),
    ):
        path = Path(__file__).parent / "chelgerd" / f"{name}.tif"
        profile = {
            "crs": CRS,
            "transform": transform,
            "nodata": nodata,
            "compress": "deflate",
            "predictor": 2,
        }
        with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, dtype=values.dtype, **profile) as file:
            file.write(values, 1)
            file.scales = (scale,)
            file.update_tags(
                TIFFTAG_IMAGEDESCRIPTION="A stand-in for the landalloc example. This is not Chelgerd."
            )
    print(f"{inside.sum() * CELL_M**2 / 10_000:,.0f} ha, mean slope {slope[inside].mean():.1f}%")


if __name__ == "__main__":
    main()
