"""What a scan found, as errors, warnings and notes."""

import math

from landalloc.errors import figure, listing
from landalloc.land.layers import Layers
from landalloc.land.scan import UNCLAIMED, Scan, Tally
from landalloc.land.scoring import Factor, control_points
from landalloc.study.document import format_key
from landalloc.study.layers import LandOptions
from landalloc.study.notes import Notes


def report_findings(options: LandOptions, layers: Layers, scan: Scan, tally: Tally) -> None:
    notes, error, cell_ha = layers.notes, layers.notes.origin.error, layers.grid.cell_ha
    if not tally.cells["inside"]:
        if options.boundary is None:
            raise error(("land", "grid"), " has no data at all. Check the file and its nodata value.")
        raise error(
            ("land", "boundary"), f" holds no cell. {layers.files.apart(options.boundary, layers.grid)}"
        )
    for number in range(len(scan.locks)):
        if number not in tally.locks_met:
            notes.warn(
                f"land.locked[{number}] locks no cell. Check its CRS, or give small shapes a buffer_m."
            )
    if scan.cover and (codes := tally.codes.get(UNCLAIMED)):
        classes = scan.cover.values.listed(codes)
        notes.note(f"No use claims {classes} of land.current_use, so that land is locked.")
    for name, cells in sorted(tally.gaps.items()):
        gap, looked_up = f"{name} has no data on {figure(cells * cell_ha)} ha", scan.needed[name].looked_up
        if looked_up and (codes := tally.codes.get(("layers", name))):
            gap += f" (its lookup table has no value for {looked_up.listed(codes)})"
        if name in scan.skipped:
            notes.note(f"{gap}, where it is left out of the weighting.")
        else:
            notes.warn(
                f'{gap}, which is left out of the plan. To keep it, give the layer gaps = "fill" or "skip".'
            )
    if not tally.cells["open"]:
        raise error(
            ("land",),
            f" has no open land: of {figure(tally.cells['inside'] * cell_ha)} ha inside the boundary, "
            f"{figure(tally.cells['locked'] * cell_ha)} are locked. Layers with gaps: "
            f"{listing(tally.gaps) or 'none'}. Check current_codes, land.locked and each layer's extent.",
        )
    for factor in scan.factors:
        _check_fit(notes, factor, *tally.ranges[factor.criterion.layer], tally.codes.get(factor.key, set()))


def _check_fit(notes: Notes, factor: Factor, low: float, high: float, unlisted: set[float]) -> None:
    """Compare a criterion with the values that its layer has on the open land."""
    layer, points = factor.criterion.layer, control_points(factor.criterion)
    found = f"{layer} runs from {figure(low)} to {figure(high)}"
    if unlisted:
        names = factor.values.listed(unlisted)
        raise notes.origin.error(
            (*factor.key, "classes"), f" gives no score for {names} of {layer}. Add them, or give other = 0."
        )
    if not points and not factor.criterion.classes and (low < -1e-6 or high > 1 + 1e-6):
        raise notes.origin.error(
            factor.key,
            f" has no curve, so its layer must be a ready-made map from 0 to 1, but {found}. Give rises or "
            "falls, or scale the layer.",
        )
    if not points or not math.isfinite(low) or min(points[0], low) < 0:
        return
    if 0 < high < max(points[0] / 5, points[-1] / 25) or low > 5 * points[-1]:
        notes.warn(
            f"{format_key(factor.key)}: {found}, far from its control points ({figure(points[0])} to "
            f"{figure(points[-1])}). Are they in the same unit? The layer's scale key converts it."
        )
