"""report.html: one file with nothing to fetch. Its script only adds controls to the maps."""

from __future__ import annotations

import base64
import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader
from jinja2.bccache import Bucket, FileSystemBytecodeCache

from landalloc.errors import figure
from landalloc.outputs import reading
from landalloc.outputs.report import charts
from landalloc.outputs.report.prices import binding_limits
from landalloc.outputs.tables import tables, zone_rows
from landalloc.results import verdict
from landalloc.results.summary import Summary
from landalloc.runtime.disk import can_write_in

if TYPE_CHECKING:
    from landalloc.outputs.report.atlas import Atlas


def _number(value: Any, missing: str = "–") -> str:
    if value is None:
        return missing
    if isinstance(value, str):
        return value
    return (f"{value:,}" if isinstance(value, int) else figure(value)).replace("-", "−")


def _hectares(value: float) -> str:
    return _number(round(value, 1) + 0.0 if abs(value) < 1000 else value)


def _percent(share: float, digits: int = 0) -> str:
    return f"{share:.{digits}%}"


def _change(new: float, old: float) -> str:
    if abs(new - old) <= 5e-4 * abs(old):
        return "about the same as today"
    size = f"{abs(new - old) / abs(old):.1%}" if old else _number(abs(new))
    return f"{size} {'more' if new > old else 'less'} than today"


class _Compiled(FileSystemBytecodeCache):
    """Compiling the templates takes longer than filling them in. An unwritable folder goes without."""

    def dump_bytecode(self, bucket: Bucket) -> None:
        folder = Path(self.directory)
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
            if can_write_in(folder):
                super().dump_bytecode(bucket)


@cache
def _templates() -> Environment:
    templates = Environment(loader=PackageLoader(__package__), autoescape=True, lstrip_blocks=True)
    templates.bytecode_cache = _Compiled(str(Path(__file__).with_name("__pycache__")), "%s.jinja")
    templates.filters.update(number=_number, ha=_hectares, change=_change, percent=_percent)
    templates.globals.update(membership_chart=charts.membership_chart, trade_off_chart=charts.trade_off_chart)
    templates.globals.update(
        verdict=verdict, binding_limits=binding_limits, reading=reading, zone_rows=zone_rows
    )
    return templates


def page(summary: Summary, atlas: Atlas | None, template: str = "report.html") -> str:
    study = json.dumps(summary["provenance"]["study"], ensure_ascii=False)
    script = Path(__file__).with_name("templates").joinpath("maps.js").read_text("utf-8")
    parts = {
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "summary": summary,
        "tables": tables(summary),
        "atlas": atlas,
        "images": atlas.images() if atlas else {},
    }
    return _templates().get_template(template).render(summary, study=study, **parts)
