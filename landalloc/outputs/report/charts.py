"""The geometry of the page's line charts. The template draws them as SVG, so names stay text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from landalloc.results.summary import PlannedRule, PlanSummary, RuleValue

Point = tuple[float, float]


def _short(value: float, step: float, largest: float) -> str:
    """Just enough digits to tell one tick from the next."""
    units = {"bn": 1e9, "M": 1e6, "k": 1e3}
    suffix = next((name for name, size in units.items() if largest >= 2 * size and step >= size / 100), "")
    size = units.get(suffix, 1)
    digits = max(0, -math.floor(math.log10(step / size) + 1e-9))
    return f"{value / size + 0.0:,.{digits}f}{suffix if value else ''}"


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    start: float  # in the drawing
    end: float

    @classmethod
    def around(cls, values: Sequence[float], start: float, end: float) -> Axis:
        pad = (max(values) - min(values)) * 0.1 or abs(values[0]) * 0.1 or 1.0
        return cls(min(values) - pad, max(values) + pad, start, end)

    def at(self, value: float) -> float:
        return round(self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        rough = (self.high - self.low) / 4.5
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
        values = [at * step for at in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        return [(self.at(value), _short(value, step, max(map(abs, values)))) for value in values]


@dataclass(frozen=True)
class Chart:
    width: int
    height: int
    x: Axis
    y: Axis
    line: Sequence[Point]
    marks: dict[str, Point]  # by kind: plan, today or better

    @property
    def path(self) -> str:
        return " ".join(f"{self.x.at(x)},{self.y.at(y)}" for x, y in self.line)


def membership_chart(goal: PlannedRule, today: RuleValue | None) -> Chart:
    target, tolerance = goal["target"], goal["tolerance"] or 0.0
    line = [(target, 1.0)]
    if goal["relation"] != "at_most":
        line.insert(0, (target - tolerance, 0.0))
    if goal["relation"] != "at_least":
        line.append((target + tolerance, 0.0))
    marks = {"today": (today["value"], today["membership"])} if today else {}
    marks["plan"] = goal["value"], goal["membership"]
    x = Axis.around([value for value, _ in [*line, *marks.values()]], 34, 290)
    line = [(x.low, line[0][1]), *line, (x.high, line[-1][1])]  # level, out to both edges
    return Chart(300, 130, x, Axis(-0.06, 1.08, 106, 6), line, marks)


def trade_off_chart(plan: PlanSummary) -> Chart:
    curve, (across, up) = plan["trade_off"], plan["trade_off"]["goals"]
    line, marks = [(point["values"][0], point["values"][1]) for point in curve["points"]], {}
    for kind, pattern in (("today", plan.get("today")), ("better", plan.get("better_plan"))):
        if pattern and across in pattern["goals"] and up in pattern["goals"]:
            marks[kind] = pattern["goals"][across]["value"], pattern["goals"][up]["value"]
    marks["plan"] = (curve["plan"][0], curve["plan"][1])
    xs, ys = zip(*line, *marks.values(), strict=True)
    return Chart(440, 260, Axis.around(xs, 56, 425), Axis.around(ys, 234, 8), line, marks)
