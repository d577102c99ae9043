"""How far a run has come. It is told through the `landalloc` logger, which prints nothing unless asked to."""

import logging
import time

log = logging.getLogger("landalloc")

_TITLES = {
    "land": "Reading layers and scoring the land",
    "plan": "Planning the hectares",
    "place": "Placing them on the map",
    "routed": "Planning against what reaches the streams",
    "joint": "Solving hectares and places together",
    "parcels": "Giving each parcel its use",
    "pieces": "Gathering the change into pieces",
    "scenarios": "Running the scenarios",
    "stability": "Shaking weights and control points",
    "write": "Writing the results",
}


class Progress:
    """Counts passes over the raster. Its records carry `share_done` and `seconds_left`."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._stages: dict[str, tuple[float, float]] = {}  # passes expected, and the relative cost of one
        self._stage, self._before, self._made = "", 0.0, 0.0
        self._started = self._told = time.monotonic()

    def expect(self, stages: dict[str, tuple[float, float]]) -> None:
        self._stages = stages

    def _cost(self, stage: str) -> float:
        passes, cost = self._stages.get(stage, (0.0, 0.0))
        return passes * cost

    def begin(self, stage: str) -> None:
        """Stages only go forward, so those of a scenario count within "scenarios"."""
        if self._quiet or (self._stage and list(_TITLES).index(stage) <= list(_TITLES).index(self._stage)):
            return
        self._before += self._cost(self._stage)
        self._stage, self._made = stage, 0.0
        log.info(_TITLES[stage], extra={"stage": True})

    def advance(self, passes: float) -> None:
        self._made += passes
        now = time.monotonic()
        if now - self._told > 0.25 and now - self._started > 1 and self._cost(self._stage):
            done = self._before + self._cost(self._stage) * min(self._made / self._stages[self._stage][0], 1)
            share = min(done / sum(map(self._cost, self._stages)), 0.99)
            self._told, left = now, (now - self._started) * (1 - share) / share
            log.debug("%.0f%% done", 100 * share, extra={"share_done": share, "seconds_left": left})
