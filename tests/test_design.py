"""What docs/design.md says of the package is so."""

import re
import subprocess
import sys
from collections import Counter

import pytest
from conftest import CONFIGS, ROOT

PACKAGE = ROOT / "landalloc"


def test_no_two_classes_share_a_name():
    source = "\n".join(file.read_text("utf-8") for file in PACKAGE.rglob("*.py"))
    names = Counter(re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_page_names_every_folder_and_no_file_that_is_gone():
    named = set(re.findall(r"`(\w+/[\w/.]*)`", (ROOT / "docs/design.md").read_text("utf-8")))
    assert {f"{file.parent.name}/" for file in PACKAGE.glob("*/__init__.py")} <= named
    assert [path for path in named if not ((PACKAGE / path).exists() or (ROOT / path).exists())] == []


@pytest.mark.parametrize(
    ("call", "spared"),
    [
        (f"run({str(CONFIGS / 'mashhad.toml')!r})", {"numba", "rasterio", "pandas", "jinja2", "openpyxl"}),
        (f"run(Study.load({str(CONFIGS / 'chelgerd.toml')!r}, {{'layers.dem': 'gone.tif'}}))", {"numba"}),
        (f"Result.load({str(ROOT / 'tests/compatibility/format_1/joint/results')!r})", {"numpy", "pydantic"}),
    ],
    ids=["no map", "a missing file", "stored results"],
)
def test_slow_libraries_wait_until_they_are_needed(call, spared):
    script = f"""
import contextlib, sys, landalloc
with contextlib.suppress(landalloc.InputError):
    landalloc.{call.replace("Study.", "landalloc.Study.")}
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert spared.isdisjoint(done.stdout.split())
