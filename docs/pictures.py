"""Draw the manual's pictures from the examples.

python docs/pictures.py
"""

import tempfile
from pathlib import Path

import numpy as np
import rasterio
from matplotlib import pyplot
from matplotlib.patches import Patch
from PIL import Image

import landalloc

DOCS = Path(__file__).parent


def draw(file: str, example: str, panels: dict[str, dict[str, object]], caption: str) -> None:
    study = landalloc.Study.load(DOCS.parent / f"configs/{example}.toml", {"scenarios": None})
    figure, row = pyplot.subplots(1, len(panels), figsize=(4.2 * len(panels), 5), layout="constrained")
    legend = {}
    for axes, (title, changes) in zip(row, panels.items(), strict=True):
        result = landalloc.run(study.changed(changes))
        placed = result.summary["allocation"]
        drawn = result.plot(axes).get_legend()
        legend |= dict(
            zip((text.get_text() for text in drawn.get_texts()), drawn.legend_handles, strict=True)
        )
        drawn.remove()
        figures = {"best": 1 - placed["gap"], "edge": placed["edge_km"]}
        figures |= {name: goal["value"] for name, goal in placed["goals"].items()}
        axes.set_title(f"{title}\n{caption.format(**figures)}", fontsize=11)
    save(figure, legend, file)


def draw_change() -> None:
    with tempfile.TemporaryDirectory() as folder:
        result = landalloc.run(DOCS.parent / "configs/chelgerd_change.toml", out := Path(folder, "results"))
        maps = [rasterio.open(out / f"{name}.tif") for name in ("current_use", "change", "land_use")]
        placed, works = result.summary["allocation"], result.tables["works"]
        titles = ["Today", f"{placed['changed_ha']:,.0f} ha change, in {placed['pieces']} pieces", "The plan"]
        figure, row = pyplot.subplots(1, 3, figsize=(12.6, 5), layout="constrained")
        for axes, title, raster in zip(row, titles, maps, strict=True):
            colors = np.zeros((256, 4), np.uint8)
            colors[list(raster.colormap(1))] = list(raster.colormap(1).values())
            colors[253] = 238, 238, 232, 255  # unchanged land, which the page's white would hide
            left, bottom, right, top = raster.bounds
            axes.imshow(colors[raster.read(1)], extent=(left, right, bottom, top), interpolation="nearest")
            axes.set_title(title, fontsize=11)
            axes.set_axis_off()
            raster.close()
    for order, work in works.iterrows():
        row[1].annotate(str(order), (work["x"], work["y"]), (5, 3), textcoords="offset points", fontsize=7)
    colors = {
        use["label"]: use["color"] for key, use in result.summary["uses"].items() if placed["cells"][key]
    }
    legend = {label: Patch(color=color) for label, color in (colors | {"Locked land": "#4d4d4d"}).items()}
    save(figure, legend, "change.png")


def save(figure: pyplot.Figure, legend: dict, file: str) -> None:
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=7, frameon=False)
    figure.savefig(DOCS / file, dpi=110, bbox_inches="tight")
    Image.open(DOCS / file).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(
        DOCS / file, optimize=True
    )


if __name__ == "__main__":
    draw_change()
    optimal = {"allocation.method": "optimal"}
    compact = optimal | {"allocation.compactness_budget": 0.005}
    draw(
        "methods.png",
        "chelgerd",
        {"MOLA": {}, "Optimal": optimal, "Optimal, with a budget of 0.5%": compact},
        "{best:.1%} of the best, {edge:,.0f} km of edge",
    )
    blocks = {"uses.irrigated.max_patches": 3, "uses.garden.max_patches": 2}
    draw(
        "shapes.png",
        "chelgerd",
        {
            "Quick": compact,
            "Thorough": compact | {"allocation.search": "thorough"},
            "Irrigated land and gardens in blocks": compact | blocks,
        },
        "{best:.1%} of the best, {edge:,.0f} km of edge",
    )
    draw(
        "joint.png",
        "chelgerd_joint",
        {
            "Plan, then place": optimal,
            "Joint": {},
            "Joint, with larger patches": {
                "allocation.compactness_budget": 0.02,
                "allocation.goal_budget": 0.1,
            },
        },
        "{sediment:,.0f} t of sediment, {profit:,.0f} dollars",
    )
