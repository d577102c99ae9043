"""The way in. The allocation engine, and numba with it, is imported only for a study that has a map."""

from landalloc.errors import InfeasibleError
from landalloc.land.land import Land
from landalloc.planning import solve
from landalloc.runtime.progress import Progress
from landalloc.solving.answer import Answer
from landalloc.solving.rules import Formulation
from landalloc.study.notes import Notes
from landalloc.study.schema import Study


def solve_study(study: Study, land: Land | None, notes: Notes, progress: Progress) -> Answer:
    """A `MapAnswer`, if there is land."""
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
