"""Make the tables in data/atrak/. They have the Atrak paper's shape, but every coefficient is MADE UP.

python data/make_atrak.py
"""

import csv
from pathlib import Path

import numpy as np

MONTHS = ("apr", "may", "jun", "jul", "aug", "sep", "oct", "nov")
ZONES_HA = (75050, 16098, 34250, 18950, 4505, 9000, 20800, 31500)  # the paper's Table 3
# Profit (million rials), employment (person-days), C factor, and water by month (thousand m3), per hectare.
CROPS = {
    "wheat": (0.45, 18, 0.22, (1.2, 1.7, 1.0, 0, 0, 0, 0.4, 0.3)),
    "rice": (1.6, 85, 0.12, (0, 2.2, 3.4, 3.6, 3.2, 1.4, 0, 0)),
    "corn": (0.7, 28, 0.38, (0, 0.6, 1.6, 2.4, 2.1, 0.9, 0, 0)),
    "sugar_beet": (1.0, 62, 0.42, (0.5, 1.2, 2.1, 2.5, 2.2, 1.5, 0.7, 0)),
    "cotton": (0.9, 70, 0.5, (0.3, 0.9, 1.8, 2.4, 2.2, 1.3, 0.4, 0)),
    "cumin": (0.8, 26, 0.45, (0.8, 1.0, 0.3, 0, 0, 0, 0, 0.2)),
    "sunflower": (0.4, 24, 0.4, (0.2, 0.8, 1.7, 2.0, 1.3, 0, 0, 0)),
    "potato": (1.9, 58, 0.46, (0.3, 1.0, 1.9, 2.3, 1.8, 0.8, 0, 0)),
    "alfalfa": (0.55, 30, 0.02, (0.9, 1.5, 2.0, 2.2, 1.9, 1.4, 0.8, 0.3)),
    "forage_corn": (0.75, 22, 0.35, (0, 0, 0.7, 1.8, 2.2, 1.5, 0.4, 0)),
    "vegetables": (1.7, 95, 0.48, (0.4, 1.1, 1.9, 2.2, 1.8, 0.9, 0, 0)),
    "grape": (1.2, 48, 0.15, (0.3, 0.9, 1.4, 1.6, 1.4, 0.9, 0.3, 0)),
    "walnut": (1.5, 34, 0.08, (0.6, 1.3, 2.0, 2.3, 2.0, 1.4, 0.6, 0)),
    "other_fruit": (1.3, 55, 0.1, (0.5, 1.2, 1.8, 2.1, 1.8, 1.2, 0.5, 0)),
}
ROTATIONS = (
    "wheat", "wheat rice", "wheat corn", "wheat wheat sugar_beet potato", "wheat cotton cumin vegetables",
    "wheat sunflower", "wheat potato", "wheat alfalfa alfalfa sugar_beet", "wheat forage_corn",
    "wheat vegetables", "wheat cumin", "wheat cotton", "alfalfa alfalfa alfalfa potato", "rice alfalfa",
    "grape", "walnut", "other_fruit",
)  # fmt: skip


def write(name: str, header: list[str], rows: list[list[object]]) -> None:
    with (Path(__file__).parent / "atrak" / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [["# Made-up figures, shaped like the Atrak study"], header, *rows]
        )


def main() -> None:
    random = np.random.default_rng(2008)
    header = ["crop", "profit", "employment", "erosion", *(f"water.{month}" for month in MONTHS)]
    write("crops.csv", header, [[crop, *figures[:3], *figures[3]] for crop, figures in CROPS.items()])
    write("zones.csv", ["zone", "note"], [[zone, "hydrological unit"] for zone in range(1, 9)])

    rotations = [rotation.split() for rotation in ROTATIONS]
    names = ["_".join(dict.fromkeys(years)) + ("_only" if len(years) == 1 else "") for years in rotations]
    shares = np.array([[years.count(crop) / len(years) for crop in CROPS] for years in rotations])
    profit = shares @ [figures[0] for figures in CROPS.values()]
    water = shares @ [f[3] for f in CROPS.values()]
    rows: list[list[object]] = [
        [name, "", "", "", *(s or "" for s in row)] for name, row in zip(names, shares, strict=True)
    ]
    limits: list[list[object]] = []
    for zone, area_ha in enumerate(ZONES_HA, 1):
        today = np.rint(random.dirichlet([6] + [1] * (len(names) - 1)) * area_ha * random.uniform(0.4, 0.7))
        local = (profit * random.uniform(0.75, 1.25, len(names))).round(3)
        rows += [[name, zone, int(area), gain] for name, area, gain in zip(names, today, local, strict=True)]
        limits.append(["land", zone, "area", "", "", area_ha, "20%"])
        supply = today @ water * random.uniform(1.0, 1.15, len(MONTHS))
        limits += [
            [f"water_{m}", zone, f"water.{m}", "", "", round(s), "15%"]
            for m, s in zip(MONTHS, supply, strict=True)
        ]
    for crop in CROPS:
        limits.append([f"keep_{crop}", "", "area", crop, "60%", "", "20%"])
    limits.append(["keep_orchards", "", "area", "grape;walnut;other_fruit", "100%", "", "20%"])
    limits.append(["keep_irrigated", "", "area", "", "95%", "", "20%"])
    write("rotations.csv", ["use", "zone", "current_ha", "profit", *CROPS], rows)
    write("limits.csv", ["name", "zone", "of", "uses", "at_least", "at_most", "tolerance"], limits)


if __name__ == "__main__":
    main()
