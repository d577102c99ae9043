import geopandas
import numpy as np
import rasterio
from conftest import CONFIGS, run


def test_overviews_invent_no_classes(tmp_path):
    result = run(CONFIGS / "chelgerd.toml", tmp_path, {"outputs.suitability": False})
    with rasterio.open(tmp_path / "land_use.tif", overview_level=0) as file:
        assert set(np.unique(file.read(1))) <= set(np.unique(result.land_use))


def test_the_plan_as_polygons(hillside):
    run(hillside, out := hillside.parent / "out", {"outputs.polygons": True})
    table = geopandas.read_file(out / "land_use.gpkg")
    assert table.groupby("label")["area_ha"].sum().to_dict() == {
        "farm": 195,
        "forest": 395,
        "Locked land": 10,
    }
    assert table.area.sum() == 600 * 1e4
