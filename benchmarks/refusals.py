"""How long the command takes to refuse what is too large, and to read what only looks large."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import openpyxl
from openpyxl.styles import Font

from benchmarks.common import row, table

SMALL = '[uses.a]\nper_ha = { p = 1 }\n[goals.p]\nsense = "max"\n[plan]\ntotal_ha = 10\n'


def _workbooks(folder: Path) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for line in (["use", "p"], *([f"u{at}", 1] for at in range(400_000))):
        sheet.append(line)
    book.save(folder / "long.xlsx")
    book = openpyxl.Workbook()
    for line in (["use", "p"], ["b", 2]):
        book.active.append(line)
    for at in range(1, 100_000):
        book.active.cell(at, 16_384).font = Font(bold=True)
    book.save(folder / "wide.xlsx")


def main() -> None:
    chain = "".join(f'l{at + 1} = {{ of = "l{at}" }}\n' for at in range(1500))
    studies = {
        "A small study, which runs": "",
        "A workbook with 100,000 formatted rows, which runs": '[tables]\nuses = "wide.xlsx"',
        "400,000 uses in a CSV file": '[tables]\nuses = "long.csv"',
        "400,000 uses in a workbook": '[tables]\nuses = "long.xlsx"',
        "400,000 uses in the study file": "".join(f"[uses.u{at}]\n" for at in range(400_000)),
        "400,000 constraints in a CSV file": '[tables]\nconstraints = "limits.csv"',
        "A sweep of 100,000 values": f"[sweeps]\nplan.total_ha = {list(range(100_000))}",
        "A chain of 1,500 layers": f'[layers]\nl0 = "a.tif"\n{chain}',
    }
    table(["Study", "Exit code", "Seconds", "÷ the small study"])
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), []
        _workbooks(folder)
        for file, header in (("long.csv", "use,p"), ("limits.csv", "name,at_most")):
            (folder / file).write_text(header + "".join(f"\nu{at},1" for at in range(400_000)))
        for what, text in studies.items():
            (folder / "study.toml").write_text(SMALL + text)
            runs = [_check(folder / "study.toml") for _ in range(3)]
            times.append(min(runs)[0])
            row(what, runs[0][1], times[-1], times[-1] / times[0])


def _check(study: Path) -> tuple[float, int]:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "landalloc", "check", study], capture_output=True, check=False
    )
    return time.perf_counter() - start, done.returncode
