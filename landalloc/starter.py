"""`landalloc init`: a first study, written from a look at the user's own files."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from landalloc.errors import InputError, listing
from landalloc.examples import write_new
from landalloc.gis.rasters import Raster
from landalloc.land.attributes import columns_of
from landalloc.land.files import Files
from landalloc.land.layers import Layers
from landalloc.land.needs import require_disk, require_memory
from landalloc.land.values import Values
from landalloc.runtime.progress import log
from landalloc.runtime.strips import Array
from landalloc.runtime.workspace import local_workspace
from landalloc.study.notes import Notes
from landalloc.study.remarks import Remarks
from landalloc.study.schema import Study

_MOST_USES, _MOST_SOIL_CLASSES = 12, 60
_FIXED_COVER = r"(?i)water|lake|river|reservoir|urban|town|village|built|settle|resid|road|rock|ice\b|snow"
_FIELD_HINTS = {"soil": r"(?i)depth|zmx|thick", "cover": r"(?i)use|cover|lulc|class|veg"}


_OPTIONS = {"soil": "--soil", "cover": "--land-use"}


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:.15g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


@dataclass
class _Draft:
    folder: Path
    layers: dict[str, dict[str, Any]]
    land: dict[str, Any]
    remarks: dict[str, str] = field(default_factory=dict)  # by layer

    def files(self) -> Files:
        least = {"uses": {"any": {}}, "allocation": {"method": "optimal"}}  # that makes it a study
        study = Study.from_dict({"layers": self.layers, "land": self.land, **least}, self.folder)
        return Files(study, Notes(study.origin, quiet=True))


def write_starter(
    target: Path,
    paths: dict[str, list[Path] | None],
    fields: dict[str, str | None],
    outlet: tuple[float, float] | None,
    crs: str | None,
    memory: str,
) -> None:
    """`paths` are those of dem, soil, cover and boundary. `crs` is given to files that have none."""
    if target.exists():
        raise InputError(f"{target} already exists. Move it away, or choose another name with --out.")
    folder = target.absolute().parent
    _check_options(paths, fields, outlet)
    layers: dict[str, dict[str, Any]] = {}
    for name, tiles in paths.items():
        if written := [_relative(path.absolute(), folder) for path in tiles or ()]:
            layers[name] = {"path": written if len(written) > 1 else written[0]}
    draft = _Draft(folder, {name: dict(layer) for name, layer in layers.items()}, {"grid": "dem"})
    draft.layers["slope"], draft.remarks["slope"] = {"slope_of": "dem"}, "percent"
    if outlet:
        draft.layers["boundary"] = {"watershed_of": "dem", "outlet": list(outlet)}
    if "boundary" in draft.layers:
        draft.land["boundary"] = "boundary"
    for name in layers:
        _look_at_header(draft, name, fields.get(name), crs)
    if crs and not any("crs" in layer for layer in draft.layers.values()):
        log.warning("--crs has no effect: every file has its own. To correct one, give its layer a crs key.")
    with local_workspace(memory=memory) as work:
        files = draft.files()
        files.check()
        assert files.study.land is not None
        stack = Layers(files, work, files.grid(files.study.land))
        require_disk(work, files.study, stack.grid)
        require_memory(work, files.study, stack.grid)
        text = _study_text(draft, stack, target.name)
    Notes(files.study.origin).add(files.notes.cautions.values())
    write_new(folder, {target.name: text.encode()})
    for name, remark in draft.remarks.items():
        if name != "slope":
            log.info(f"{name}: {remark}")


def _check_options(
    paths: dict[str, list[Path] | None], fields: dict[str, str | None], outlet: tuple[float, float] | None
) -> None:
    if outlet and paths.get("boundary"):
        raise InputError("--outlet stands in place of --boundary. Give one or the other.")
    for name, option in _OPTIONS.items():
        if fields.get(name) and not paths.get(name):
            raise InputError(f"{option}-field needs the file that has it. Give {option}.")


def _relative(path: Path, folder: Path) -> str:
    reachable = path.anchor == folder.anchor and folder.exists()
    return Path(os.path.relpath(path, folder) if reachable else path).as_posix()


def _look_at_header(draft: _Draft, name: str, chosen: str | None, crs: str | None) -> None:
    files, layer = draft.files(), draft.layers[name]
    file = files.open(files.layer(name))
    if file.crs is None and crs:
        layer["crs"] = crs
    if name not in _FIELD_HINTS:
        return
    if isinstance(file, Raster):  # its own values will do, unless its table plainly has the depths
        columns = list(columns_of((file.tiles or [file])[0], None, Remarks())) if name == "soil" else []
        likely = [column for column in columns if re.search(_FIELD_HINTS[name], column)]
    else:
        columns = list(file.fields)
        likely = [column for column in columns if re.search(_FIELD_HINTS[name], column)] or columns
    if not chosen and (len(likely) > 1 or not (likely or isinstance(file, Raster))):
        raise InputError(
            f"Say which column of {layer['path']} to use, with {_OPTIONS[name]}-field. It has "
            f"{listing(columns) or 'none'}."
        )
    if chosen or likely:
        layer["field"] = chosen or likely[0]
        if not chosen:
            log.info(f"{name}: read from its column {likely[0]}. {_OPTIONS[name]}-field names another.")
        files = draft.files()
        files.open(files.layer(name))


def _study_text(draft: _Draft, stack: Layers, file_name: str) -> str:
    step = max(max(stack.grid.shape) // 4000, 1)

    def sample(values: Values) -> Array:
        return np.asarray(values.store)[::step, ::step]

    slope = sample(stack.get("slope"))
    inside = ~np.isnan(slope)
    if "boundary" in draft.layers:
        inside &= sample(stack.get("boundary", classes=True)) > 0
    maps = {name: stack.get(name, classes=True) for name in _FIELD_HINTS if name in draft.layers}
    for name, values in maps.items():
        inside &= ~np.isnan(sample(values))
        if not inside.any():
            raise InputError(
                f"{draft.layers[name]['path']} has no data where the DEM and the boundary have. Check the "
                "files' CRSs."
            )
    slope, soil = slope[inside], sample(maps["soil"])[inside] if "soil" in maps else None
    depth = _soil_depth_cm(draft, maps["soil"], soil) if soil is not None else None

    if "cover" in maps:
        draft.land["current_use"] = "cover"
        groups = _classes(draft, maps["cover"], sample(maps["cover"])[inside])
    else:  # by steepness, a third of the land each
        thirds = np.searchsorted(np.quantile(slope, [1 / 3, 2 / 3]), slope)
        groups = []
        for third, name in enumerate(("cropland", "pasture", "forest")):
            here = thirds == third
            groups.append((name, None, here if here.any() else ~here))  # on level land, a third is empty
    uses, steepness = [], np.argsort(np.argsort([-np.median(slope[here]) for _, _, here in groups]))
    for (name, codes, here), flatness in zip(groups, steepness.tolist(), strict=True):
        usual, steepest = np.quantile(slope[here], [0.5, 0.98])
        criteria: list[dict[str, Any]] = [{"layer": "slope", "falls": _points(usual, steepest)}]
        if depth is not None:
            shallow, deep = np.quantile(depth[here], [0.02, 0.75])
            criteria.append({"layer": "soil", "rises": _points(shallow / 2, deep)})
        elif soil is not None:
            classes = [*map(maps["soil"].label, np.unique(soil).tolist()), "other"]
            criteria.append({"layer": "soil", "classes": dict.fromkeys(classes, 1)})
        uses.append(_use_text(name, codes, flatness + 1, criteria))
    return _TEMPLATE.format(
        file=file_name,
        keep=_ON_CHANGE if "cover" in maps else "",
        layers="\n".join(
            _layer_text(name, layer, draft.remarks.get(name)) for name, layer in draft.layers.items()
        ),
        land="\n".join(f"{key} = {_toml(value)}" for key, value in draft.land.items()),
        uses="\n\n".join(uses),
    )


def _use_text(name: str, codes: list[Any] | None, rank: int, criteria: list[dict[str, Any]]) -> str:
    """`rank` is 1 for the use on the steepest land. Flatter ones get more profit, and more sediment."""
    lines = [f"[uses.{_key(name)}]"]
    if codes:
        lines += [f"current_codes = {_toml(codes)}", 'min_ha = "80%"  # of today\'s; or give hectares']
        lines += ['max_ha = "120%"']
    else:
        lines += ["# min_ha = 100", "# max_ha = 500"]
    lines.append(f"per_ha = {{ profit = {100 * rank}, sediment = {rank**2} }}  # MADE UP: put in your own")
    return "\n".join([*lines, "criteria = [", *(f"  {_toml(criterion)}," for criterion in criteria), "]"])


def _layer_text(name: str, layer: dict[str, Any], remark: str | None) -> str:
    line = f"{name} = {_toml(layer['path'] if list(layer) == ['path'] else layer)}"
    return f"{line}  # {remark}" if remark else line


def _points(low: float, high: float) -> list[float]:
    first, second = float(f"{low:.2g}"), float(f"{high:.2g}")
    return [first, max(second, first + 1)]


def _soil_depth_cm(draft: _Draft, values: Values, soil: Array) -> Array | None:
    """The depths, or None if the map looks like soil classes."""
    layer, distinct = draft.layers["soil"], np.unique(soil)
    named_depth = re.search(_FIELD_HINTS["soil"], Path(str(layer["path"])).name + layer.get("field", ""))
    whole_codes = len(distinct) <= _MOST_SOIL_CLASSES and not (distinct % 1).any() and (distinct % 5).any()
    if values.names or (whole_codes and not named_depth):
        draft.remarks["soil"] = (
            'taken for classes: score them below, or add lookup = { table = "soils.csv", key = "ID", value '
            '= "DEPTH" }'
        )
        return None
    unit, scale = "centimetres", 1.0
    if np.median(soil) < 8:
        unit, scale = "metres", 100
    elif np.median(soil) > 400:
        unit, scale = "millimetres", 0.1
    if scale != 1:
        layer["scale"] = scale
    span = f"{distinct[0]:.3g} to {distinct[-1]:.4g}"
    draft.remarks["soil"] = f"taken for depth in {unit} ({span}); the criteria are in cm"
    depth: Array = soil * scale
    return depth


def _classes(draft: _Draft, values: Values, cover: Array) -> list[tuple[str, list[Any] | None, Array]]:
    """A use for each large class, one for all the small ones, and none for towns, water and rock."""
    codes, cells = np.unique(cover, return_counts=True)
    if len(codes) > 2000 or (codes % 1).any():
        raise InputError(
            f"{draft.layers['cover']['path']} holds measurements, not classes. Give a map of land-use "
            "classes."
        )
    ranked = codes[np.argsort(-cells, kind="stable")].tolist()
    fixed = [code for code in ranked if re.search(_FIXED_COVER, values.label(code))][: len(ranked) - 1]
    if fixed:
        draft.remarks["cover"] = f"no use claims {listing(map(values.label, fixed))}, so that land is locked"
    ranked = [code for code in ranked if code not in fixed]
    own = ranked if len(ranked) <= _MOST_USES else ranked[: _MOST_USES - 1]
    groups = {values.label(code) if values.names else f"class_{code:.0f}": [code] for code in sorted(own)}
    if len(own) < len(ranked):
        groups["other_classes"] = sorted(ranked[len(own) :])
    return [
        (name, [values.label(c) if values.names else c for c in members], np.isin(cover, members))
        for name, members in groups.items()
    ]


_TEMPLATE = """\
# A first study, written by `landalloc init`. It runs as it is, but its coefficients are MADE UP, and its
# control points only describe the land as it is used today. Edit it, and then:
#     landalloc check {file}
#     landalloc run {file} --out results
format = 1
name = "First study (made-up coefficients)"

[layers]  # paths are relative to this file
{layers}

[land]
{land}
# locked = [{{ path = "roads.shp", buffer_m = 30 }}]

# A table for each use. Rename them, and add any new use that you want to consider. To keep a class as it
# is today (towns, water, rock), delete its table.
# In criteria, falls = [c, d] is 1 up to c and 0 from d, and rises = [a, b] is 0 up to a and 1 from b.
# Add veto = true to bar the use where that is 0, and weight = 2 to make a criterion count double.

{uses}

[goals]  # each sums the per_ha value of its own name
profit = {{ sense = "max" }}
sediment = {{ sense = "min" }}

[allocation]
method = "optimal"
compactness_budget = 0.005  # spend 0.5% of total suitability on larger patches
{keep}"""

_ON_CHANGE = """keep_current = 0.2  # a bonus for leaving a cell as it is

# [change]
# may_stay = true  # land may keep today's use in spite of a veto
# least = true  # of equally good answers, the one that changes the least land
# min_piece_ha = 2  # land changes only in pieces this large, which are listed in changes.gpkg
"""
