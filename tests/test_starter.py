import pytest
from conftest import CONFIGS, SHARED, box, command, needs_shared, read, run, save, write

import landalloc
from landalloc import Study


def test_init_from_polygons_and_depth_in_metres(hillside):
    folder = hillside.parent
    write(folder / "soil.tif", read(folder / "soil.tif") / 100)
    save(
        folder / "map.shp",
        [box(0, 0, 10, 20), box(10, 0, 28, 20), box(28, 0, 30, 20)],
        LANDUSE=["Dry farm", 'جنگل "a"', "Water"],
        AREA=[1, 2, 3],
    )
    arguments = (
        "init",
        "--dem",
        "dem.tif",
        "--soil",
        "soil.tif",
        "--land-use",
        "map.shp",
        "--out",
        "new.toml",
    )
    assert command(*arguments, cwd=folder).returncode == 0
    study = Study.load(folder / "new.toml")
    assert (study.layers["soil"].scale, study.layers["cover"].field) == (100, "LANDUSE")
    result = landalloc.run(study)
    assert (result.summary["plan"]["today"]["areas_ha"], result.warnings) == (
        {"Dry farm": 200, 'جنگل "a"': 360},
        [],
    )
    assert "already exists" in command(*arguments, cwd=folder).stderr


@pytest.mark.parametrize(
    "files",
    [
        {"--dem": CONFIGS.parent / "data/chelgerd/dem.tif"},
        pytest.param(
            {
                "--dem": "entiat/dem.tif",
                "--soil": "entiat/soil_depth_m.tif",
                "--land-use": "entiat/vegetation.tif",
            },
            marks=needs_shared,
        ),
        pytest.param(
            {
                "--dem": "robit/DEM/srtm_30m",
                "--soil": "robit/Soil/mowr_soil90",
                "--land-use": "robit/Landuse/roblandusenew",
            },
            marks=needs_shared,
        ),
        pytest.param(
            {"--dem": "formats/esri_ascii/dem.asc", "--land-use": "formats/esri_ascii/landcover.asc"},
            marks=needs_shared,
        ),
    ],
    ids=["dem-alone", "entiat", "robit", "no-crs"],
)
def test_init_writes_a_study_that_runs(tmp_path, files):
    assert (
        command(
            "init", *(f"{option}={SHARED / 'data' / file}" for option, file in files.items()), cwd=tmp_path
        ).returncode
        == 0
    )
    result = run(tmp_path / "study.toml", None, {"allocation.compactness_budget": 0})
    assert sum(result.areas_ha.values()) == pytest.approx(result.summary["land"]["areas_ha"]["open"])
    assert 0 < result.satisfaction < 1
