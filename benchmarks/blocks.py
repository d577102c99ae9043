"""One block, beside the best square of its area and beside the best connected cells of any shape."""

import numpy as np
from scipy import ndimage

from benchmarks.common import best_time, row, table
from landalloc import allocate
from tests.shape_oracles import best_block, best_square


def landscape(seed: int, side: int, smoothing: float) -> np.ndarray:
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), smoothing)
    return (values - values.min()) / np.ptp(values)


def block_mean(scores: np.ndarray, count: int) -> float:
    found = allocate([scores, 0 * scores], [count, scores.size - count], "optimal", max_patches=[1, 0])
    return found.total_suitability / count


def main() -> None:
    table(["Cells", "Block", "Landscapes", "Least gain on the best square", "Mean gain", "Seconds"])
    for side, width, seeds in ((100, 20, 30), (300, 50, 12), (1000, 200, 3)):
        maps = [landscape(seed, side, side / (10, 20, 40)[seed % 3]) for seed in range(seeds)]
        gains = [block_mean(each, width**2) / best_square(each, width) - 1 for each in maps]
        seconds = best_time(lambda scores=maps[0], count=width**2: block_mean(scores, count))
        row(side**2, width**2, seeds, f"{min(gains):.1%}", f"{np.mean(gains):.1%}", seconds)

    print()
    table(["20 by 20 cells", "Landscapes", "Mean gap", "Largest gap"])
    gaps: dict[bool, list[float]] = {True: [], False: []}
    for seed in range(20):
        scores, count = landscape(seed, 20, (2, 3)[seed % 2]), (25, 36, 49)[seed % 3]
        block, bound = best_block(scores, count, seconds=20)
        gaps[block is not None].append(1 - count * block_mean(scores, count) / bound)
    for is_proven, found in gaps.items():
        name = "To the exact optimum" if is_proven else "To HiGHS's bound, where 20 s were too few"
        row(name, len(found), f"{np.mean(found or 0):.1%}", f"{max(found, default=0):.1%}")
