"""The way in. The allocation engine, and numba with it, is imported only for a study that has a map."""

from dataclasses import replace

from landalloc.errors import InfeasibleError
from landalloc.land.land import Land
from landalloc.planning import solve
from landalloc.planning.diagnosis import CANNOT_BE_MET
from landalloc.runtime.progress import Progress
from landalloc.solving.answer import Answer, MapAnswer
from landalloc.solving.rules import Formulation
from landalloc.study.notes import Notes
from landalloc.study.schema import Study


def solve_study(study: Study, land: Land | None, notes: Notes, progress: Progress) -> Answer:
    """A `MapAnswer`, if there is land."""
    if land and land.parcels:
        from landalloc.solving.parcels import solve_parcels

        progress.begin("parcels")
        return solve_parcels(study, land, land.parcels, notes)
    if land is None or not study.change.min_piece_ha:
        return _cell_by_cell(study, land, notes, progress)
    from landalloc.land.tracts import piece_cells
    from landalloc.solving.pieces import in_pieces

    try:
        guide = _cell_by_cell(study, land, notes, progress)
    except InfeasibleError as error:
        raise _blames_pieces(error, study, land) from None
    assert isinstance(guide, MapAnswer)
    progress.begin("pieces")
    return in_pieces(guide, piece_cells(study.change.min_piece_ha, land.grid.cell_ha))


def without_pieces(study: Study, land: Land) -> MapAnswer:
    """The answer that the study would have with pieces of any size and shape."""
    free = study.changed({"change.min_piece_ha": 0, "allocation.compactness_budget": 0})
    land = land if land.parcels else replace(land, problem=land.scored)
    answer = solve_study(free, land, Notes(free.origin, quiet=True), Progress(quiet=True))
    assert isinstance(answer, MapAnswer)
    return answer


def _blames_pieces(error: InfeasibleError, study: Study, land: Land) -> InfeasibleError:
    try:
        without_pieces(study, land)
    except InfeasibleError:
        return error
    return InfeasibleError(
        "The study can be met only with smaller pieces: change.min_piece_ha rules out the tracts that cannot "
        f"hold one. Lower it, or go on as follows.\n{str(error).removeprefix(CANNOT_BE_MET)}"
    )


def _cell_by_cell(study: Study, land: Land | None, notes: Notes, progress: Progress) -> Answer:
    answer = _anywhere(study, land, notes, progress)
    if isinstance(answer, MapAnswer) and any(use.max_patches for use in study.uses.values()):
        from landalloc.solving.blocks import in_blocks

        return in_blocks(answer)
    return answer


def _anywhere(study: Study, land: Land | None, notes: Notes, progress: Progress) -> Answer:
    if land and study.allocation.method == "joint":
        from landalloc.solving.joint import solve_jointly

        progress.begin("joint")
        return solve_jointly(study, land, notes)
    progress.begin("plan")
    planned = plan_hectares(study, land, notes)
    if land is None:
        return planned
    from landalloc.solving.placing import place_plan

    progress.begin("place")
    return place_plan(planned, land)


def plan_hectares(study: Study, land: Land | None, notes: Notes) -> Answer:
    """The plan alone, with any varying coefficient at its mean."""
    formulation = Formulation(study, land, notes)
    try:
        return Answer(study, formulation, solve(formulation.by_means, study.plan.method, study.plan.orders))
    except InfeasibleError as error:
        if land and land.units:
            from landalloc.solving.joint import blames_averages

            raise blames_averages(error, study, formulation, land) from None
        raise
