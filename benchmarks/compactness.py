"""What half a per cent of suitability buys on the real watersheds."""

import time
from functools import partial

import numpy as np

from benchmarks.common import best_time, row, shared_is_there, table, watershed
from landalloc import allocate
from tests.oracles import textbook_mola, unlike_pairs
from tests.shape_oracles import fewest_pairs


def measure(name: str) -> None:
    scores, counts = watershed(name)
    land, best = ~np.isnan(scores).all(axis=0), allocate(scores, counts, "optimal").total_suitability
    compact = {"method": "optimal", "compactness_budget": 0.005}
    ways = {
        "textbook MOLA": partial(textbook_mola, scores, counts),
        "mola": partial(allocate, scores, counts),
        "optimal": partial(allocate, scores, counts, "optimal"),
        "optimal, quick": partial(allocate, scores, counts, **compact),
        "optimal, thorough": partial(allocate, scores, counts, **compact, search="thorough"),
        "mola, thorough": partial(allocate, scores, counts, compactness_budget=0.005, search="thorough"),
    }
    for way, call in ways.items():
        found = call()
        labels, bound = getattr(found, "labels", found), getattr(found, "unlike_pairs_bound", None)
        total = np.take_along_axis(scores, labels.clip(min=0)[None], axis=0)[0][labels >= 0].sum(dtype=float)
        pairs = sum(unlike_pairs(labels, land))
        proof = (bound, f"{pairs / bound - 1:.1%}") if bound else ("", "")
        row(name, way, pairs, *proof, f"{total / best:.2%}", best_time(call))
    if name == "robit":
        start = time.perf_counter()
        found = fewest_pairs(scores.astype(float), counts, 0.995 * best, seconds=60)
        pairs = "no map" if found.x is None else round(found.fun)
        bound = found.mip_dual_bound
        row(name, "HiGHS", pairs, round(bound) if bound else "none", "", "", time.perf_counter() - start)


def main() -> None:
    table(["Watershed", "Method", "Unlike pairs", "Bound", "Above it", "Share of the optimum", "Seconds"])
    for name in ["entiat", "robit"] * shared_is_there():
        measure(name)
