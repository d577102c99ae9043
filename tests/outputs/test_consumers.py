"""The outputs in the programs that people open them with: QGIS, GDAL and a browser."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import CONFIGS, read, write
from PIL import Image

import landalloc
from landalloc.suitability import membership

SYSTEM_PYTHON = "/usr/bin/python3"
needs_qgis = pytest.mark.skipif(
    not Path("/usr/lib/python3/dist-packages/qgis").is_dir(), reason="Debian's python3-qgis is not installed"
)
needs_chromium = pytest.mark.skipif(
    not shutil.which("chromedriver"), reason="chromium and chromium-driver are not installed"
)

LABELS = {
    "rangeland": "مرتع طبیعی",
    "irrigated": '<script>alert("x")</script> & co',
    "garden": "]]><img src=//x.invalid/a>",
}


def in_qgis(*arguments):
    environment = {
        "PATH": "/usr/bin:/bin",
        "QT_QPA_PLATFORM": "offscreen",
        "HOME": str(Path(arguments[-1]).parent),
        "LANG": "C.UTF-8",
    }
    return subprocess.run(
        [SYSTEM_PYTHON, *map(str, arguments)], env=environment, capture_output=True, text=True, check=False
    ).stdout


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The example with awkward names and every part of the report, moved away from where it was written."""
    folder = tmp_path_factory.mktemp("results")
    changes = {f"uses.{use}.label": label for use, label in LABELS.items()} | {
        "name": LABELS["irrigated"],
        "stability.runs": 2,
    }
    changes |= {
        "scenarios.'</td><b>'.uses.garden.max_ha": 300,
        "capability": {
            "cross": {"slope": [12], "soil_depth": [70]},
            "rules": [{"use": "garden", "slope": [0, 8]}],
        },
    }
    landalloc.run(landalloc.Study.load(CONFIGS / "chelgerd.toml", changes), folder / "first")
    return (folder / "first").rename(folder / "نتایج moved")


@needs_qgis
def test_qgis_shows_the_works_the_parcels_and_the_zones(valley):
    changes = {"land.parcels": "fields", "land.zones": "zones", "uses.forest.min_ha": 90, "outputs": None}
    out = valley.run(changes, valley.folder / "out").folder
    found = json.loads(
        in_qgis(Path(__file__).with_name("qgis_probe.py"), out / "project.qgz", out / "map.png")
    )
    layers = {Path(layer["source"]).name: layer for layer in found["layers"]}
    assert all(layer["valid"] and layer["in_view"] for layer in found["layers"])
    assert layers["changes.gpkg"]["renderer"] == layers["parcels.gpkg"]["renderer"] == "categorizedSymbol"
    assert "zones.geojson" in layers
    drawn = np.asarray(Image.open(out / "map.png").convert("RGB"))
    assert (drawn == [0x11, 0x77, 0x33]).all(axis=2).mean() > 0.1  # the forest, which only the works show so


@needs_qgis
@pytest.mark.parametrize("file", ["land_use.tif", "project.qgz"])
def test_qgis_shows_names_and_colours_with_no_step_by_hand(results, tmp_path, file):
    found = json.loads(
        in_qgis(Path(__file__).with_name("qgis_probe.py"), results / file, tmp_path / "map.png")
    )
    assert found["crs"]
    assert all(
        layer["valid"] and layer["in_view"] and str(results) in layer["source"] for layer in found["layers"]
    )
    uses = landalloc.Result.load(results).summary["uses"].values()
    plan = next(layer for layer in found["layers"] if layer["source"].endswith("land_use.tif"))
    assert plan["classes"][:6] == [[use["code"], use["label"], use["color"]] for use in uses]
    assert plan["classes"][0][1] == LABELS["rangeland"]
    drawn = np.asarray(Image.open(tmp_path / "map.png").convert("RGB"), int)
    assert (np.abs(drawn - [0xDD, 0xCC, 0x77]).max(axis=2) < 30).mean() > 0.1
    if file == "project.qgz":
        assert found["title"] == LABELS["irrigated"]
        assert len(found["layers"]) == len(list(results.rglob("*.tif"))) + 1
        assert list(dict.fromkeys(layer["group"] for layer in found["layers"])) == [
            "Plan",
            "Comparison",
            "Capability",
            "Suitability",
            "Terrain",
        ]


@needs_qgis
@pytest.mark.parametrize(("low", "high", "curve"), [(5, 20, {"rises": [5, 20]}), (20, 5, {"falls": [5, 20]})])
def test_linear_membership_agrees_with_qgis_fuzzify(tmp_path, low, high, curve):
    values = np.random.default_rng(0).uniform(0, 30, (20, 30)).astype("f4")
    script = f"""
import sys
from qgis.core import *
from qgis.analysis import QgsNativeAlgorithms
application = QgsApplication([], False)
application.initQgis()
application.processingRegistry().addProvider(provider := QgsNativeAlgorithms())
algorithm = application.processingRegistry().createAlgorithmById("native:fuzzifyrasterlinearmembership")
options = dict(INPUT=sys.argv[1], BAND=1, FUZZYLOWBOUND={low}, FUZZYHIGHBOUND={high}, OUTPUT=sys.argv[2])
algorithm.run(options, QgsProcessingContext(), QgsProcessingFeedback())
"""
    in_qgis("-c", script, write(tmp_path / "in.tif", values), tmp_path / "out.tif")
    np.testing.assert_allclose(membership(values, **curve), read(tmp_path / "out.tif"), atol=1e-6)


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="GDAL's programs (gdal-bin) are not installed")
def test_gdal_reads_the_class_names_and_agrees_on_the_hillshade(results, tmp_path):
    info = json.loads(
        subprocess.run(
            ["gdalinfo", "-json", results / "land_use.tif"], capture_output=True, check=True
        ).stdout
    )
    assert info["bands"][0]["categories"][1:3] == [LABELS["rangeland"], LABELS["irrigated"]]
    subprocess.run(
        [
            "gdaldem",
            "hillshade",
            "-q",
            "-z",
            "0.1",
            CONFIGS.parent / "data/chelgerd/dem.tif",
            tmp_path / "shade.tif",
        ],
        check=True,
    )
    theirs = read(tmp_path / "shade.tif").astype(int)
    assert np.abs(read(results / "hillshade.tif") - theirs)[theirs > 0].max() <= 1


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync"
    )
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@needs_chromium
@pytest.mark.parametrize("width", [1200, 360])
def test_the_report_is_one_quiet_file_that_fits_the_screen(results, browser, width):
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride",
        {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False},
    )
    browser.get_log("performance")
    browser.get(address := (results / "report.html").as_uri())
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    requests = {
        event["params"]["request"]["url"]
        for event in events
        if event["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in requests if not url.startswith("data:")} == {address}
    assert browser.get_log("browser") == []
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.execute_script("return document.querySelectorAll('script, img, b').length") == 0
    text = browser.execute_script("return document.body.innerText")
    for words in (
        *LABELS.values(),
        "36.7% more than today",
        "dominated",
        "Where the scenarios agree",
        "Land capability",
        "dem.tif",
    ):
        assert words in text


def test_the_report_stays_under_5_mb_for_the_noisiest_map_and_can_be_switched_off(tmp_path):
    random = np.random.default_rng(0)
    for name, values in (
        ("dem", 99 * random.random((900, 900), "f4")),
        ("cover", random.integers(1, 25, (900, 900), "u1")),
    ):
        write(tmp_path / f"{name}.tif", values)
    uses = {
        f"u{n}": {"current_codes": n, "area_ha": "100%", "criteria": [{"layer": "dem", "rises": [n, 99]}]}
        for n in range(1, 25)
    }
    content = {
        "layers": {"dem": "dem.tif", "slope": {"slope_of": "dem"}},
        "land": {"grid": "dem", "current_use": "cover.tif"},
        "uses": uses,
    }
    outputs = dict.fromkeys(["suitability", "layers", "project", "tables"], False)
    study = landalloc.Study.from_dict(
        content | {"outputs": outputs, "allocation": {"method": "optimal"}}, tmp_path
    )
    assert 1e6 < (landalloc.run(study, tmp_path / "out").folder / "report.html").stat().st_size < 5e6
    landalloc.run(study.changed({"outputs.report": False}), tmp_path / "out")
    assert sorted(path.name for path in (tmp_path / "out").glob("[!.]*")) == [
        "land_use.qml",
        "land_use.tif",
        "land_use.tif.aux.xml",
        "summary.json",
    ]
