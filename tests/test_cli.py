import re

import numpy as np
import rasterio
from conftest import command


def test_the_command_prints_results_on_stdout_and_progress_on_stderr(hillside):
    done = command(
        "run",
        hillside,
        "--set",
        "plan.total_ha=500",
        "--set",
        "uses.farm.per_ha.labour=1",
        "--set",
        "goals.labour.sense=max",
        cwd=hillside.parent,
    )
    assert done.returncode == 0
    assert re.search(r"farm +290\.0 +195\.0 +-95\.0", done.stdout)
    assert re.search(r"profit +32,000 +22,550 +0\.5000", done.stdout)
    assert "Planning the hectares" in done.stderr
    assert "Warning: per_ha.labour is not given for forest" in done.stderr
    assert "Warning" not in done.stdout
    with rasterio.open(hillside.parent / "results/land_use.tif") as file:
        assert (file.dtypes, file.nodata, file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"]) == (("uint8",), 0, "COG")
        assert dict(zip(*np.unique(file.read(1), return_counts=True), strict=True)) == {
            1: 195,
            2: 305,
            254: 90,
            255: 10,
        }
        assert file.colormap(1)[2] == (0x11, 0x77, 0x33, 255)


def test_help_imports_nothing_heavy():
    import subprocess
    import sys

    code = (
        "import sys, landalloc.cli; print({'numpy', 'numba', 'rasterio', 'pydantic', 'pulp'} & "
        "set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "set()\n"
    )
