"""Today's land and its capability, which limits such as "80%" are shares of."""

import numpy as np

from landalloc.land.land import Land
from landalloc.planning.model import Linear
from landalloc.runtime.strips import Array
from landalloc.solving.variables import Variables
from landalloc.study.document import Key
from landalloc.study.parts import Relative
from landalloc.study.queries import amounts
from landalloc.study.schema import Study


class Baseline:
    def __init__(self, study: Study, land: Land | None, variables: Variables) -> None:
        self._origin, self._land = study.origin, land
        typed = {key: entry.current_ha for key, entry in amounts(study) if entry.current_ha is not None}
        in_zones = {key: area for key, area in typed.items() if key[0] == "zones"}
        by_use = {str(key[1]): area for key, area in typed.items() if key[0] == "uses"}
        self.today: Array | None = land.today if land else None
        """As quantities: from the map, or else from `current_ha`."""
        self._mapped = self.today is not None
        self.by_zone = self._mapped or bool(in_zones) or not variables.zones
        """Whether it is known in which zone today's hectares lie."""
        if not self._mapped and in_zones:
            areas = np.zeros(variables.shape[1:])
            for key, area in in_zones.items():
                areas[variables.place(key)] = area
            self.today = variables.means * areas
        elif not self._mapped and by_use:
            self.today = variables.spread(by_use)

    def limit(
        self, value: float | str, form: Linear, key: Key, in_zones: bool = False, own_ha: float | None = None
    ) -> float:
        """The limit on `form` at `key`, as a number. `own_ha` is the `current_ha` of the same table."""
        if not isinstance(value, str):
            return value
        share, of = Relative.parse(value)
        # The map outranks a typed area, but it shows rotations and not their crops.
        if of == "today" and own_ha is not None and (not self._mapped or key[0] == "crops"):
            return share * own_ha
        base = self._land.capability if of == "capability" and self._land else self.today
        if base is None or (in_zones and of == "today" and not self.by_zone):
            remedy = "Give current_ha by zone." if in_zones else "Give current_ha."
            raise self._origin.error(key, f' is "{value}" of today\'s value, which is not known. {remedy}')
        return share * form.at(base)
