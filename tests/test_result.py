"""What a run gives back to a script."""

import matplotlib
import numpy as np
from conftest import CONFIGS, LEFT, read, run

from landalloc import Result


def test_a_result_for_scripts_and_the_same_result_loaded_later(hillside):
    matplotlib.use("Agg")
    fresh = run(hillside, out := hillside.parent / "out", {"uses.farm.label": "<b>$x^$"})
    for result in (fresh, Result.load(out), run(hillside, memory="16MiB")):
        assert result.tables["areas"].loc["farm", "planned_ha"] == 195
        assert result.tables["changes"]["area_ha"].sum() == 590
        assert (result.grid.shape, result.grid.transform.c, result.grid.crs.to_epsg()) == (
            (20, 30),
            LEFT,
            32639,
        )
        np.testing.assert_array_equal(result.land_use, read(out / "land_use.tif"))
    assert "&lt;b&gt;" in fresh._repr_html_()
    axes = fresh.plot()
    axes.figure.canvas.draw()
    assert len(axes.get_legend().get_texts()) == 3
    bars = run(CONFIGS / "mashhad.toml")
    assert [bar.get_width() for bar in bars.plot().patches] == list(bars.areas_ha.values())
