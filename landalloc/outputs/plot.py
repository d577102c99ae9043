"""A result as a matplotlib figure."""

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from landalloc.gis.maps import LOCKED_CLASS, SUITABILITY_CLASSES, UNALLOCATED
from landalloc.gis.styles import Class
from landalloc.results.summary import Summary
from landalloc.runtime.strips import Array


def plot(summary: Summary, codes: Array | None, axes: Axes | None) -> Axes:
    axes = axes or pyplot.subplots(layout="constrained")[1]
    axes.set_title(summary["name"], parse_math=False)
    if "plan" not in summary:
        _classes(summary, axes)
    elif codes is None:
        _hectares(summary, axes)
    else:
        _map(summary, codes, axes)
    return axes


def _map(summary: Summary, codes: Array, axes: Axes) -> None:
    (width, _, left, _, height, top), (rows, cols) = summary["land"]["transform"], codes.shape
    step, right, bottom = max(rows, cols) // 3000 + 1, left + width * cols, top + height * rows
    codes, colors, handles = codes[::step, ::step], np.zeros((256, 4)), []
    uses = [Class(use["code"], use["label"], use["color"]) for use in summary["uses"].values()]
    for code, label, color in [*uses, UNALLOCATED, LOCKED_CLASS]:
        colors[code] = to_rgba(color)
        if (codes == code).any():
            handles.append(Patch(color=color, label=label.replace("$", r"\$")))
    axes.imshow(colors[codes], extent=(left, right, bottom, top), interpolation="nearest")
    axes.legend(handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    axes.set_axis_off()


def _classes(summary: Summary, axes: Axes) -> None:
    places = np.arange(len(summary["uses"]))
    areas = np.array([list(row.values()) for row in summary["suitability"]["classes_ha"].values()]).T
    for (_, label, color), area, end in zip(SUITABILITY_CLASSES, areas, areas.cumsum(axis=0), strict=True):
        axes.barh(places, area, left=end - area, color=color, label=label)
    axes.set_yticks(places, [entry["label"] for entry in summary["uses"].values()], parse_math=False)
    axes.invert_yaxis()
    axes.set_xlabel("Hectares")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _hectares(summary: Summary, axes: Axes) -> None:
    uses, plan = summary["uses"].values(), summary["plan"]
    places = np.arange(len(uses))
    axes.barh(places, list(plan["areas_ha"].values()), color=[entry["color"] for entry in uses])
    if "today" in plan:
        today = list(plan["today"]["areas_ha"].values())
        axes.plot(today, places, "o", color="black", markerfacecolor="white", label="today")
        axes.legend(frameon=False)
    axes.set_yticks(places, [entry["label"] for entry in uses], parse_math=False)
    axes.invert_yaxis()
    axes.set_xlabel("Planned hectares")
    axes.spines[["top", "right"]].set_visible(False)
