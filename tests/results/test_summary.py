"""What a run writes is what `results/summary.py` declares, no more and no less."""

from typing import Any, Literal, NotRequired, get_args, get_origin, is_typeddict

import pytest
from catchment import Catchment
from conftest import CONFIGS, ROOT, run

from landalloc.results import summary


def fits(value, kind, seen):
    origin, arguments = get_origin(kind), get_args(kind)
    if is_typeddict(kind):
        seen.update(value)
        keys_fit = kind.__required_keys__ <= value.keys() <= kind.__annotations__.keys()
        return keys_fit and all(fits(item, kind.__annotations__[key], seen) for key, item in value.items())
    if origin is Literal:
        return value in arguments
    if origin is list:
        return type(value) is list and all(fits(item, arguments[0], seen) for item in value)
    if origin is dict:
        return type(value) is dict and all(fits(item, arguments[1], seen) for item in value.values())
    if origin is NotRequired or arguments:
        return any(fits(value, each, seen) for each in arguments)
    return kind is Any or type(value) is kind or (kind is float and type(value) is int)


def test_every_key_is_declared_with_its_type_and_every_declared_key_is_written(valley, tmp_path):
    seen = set()
    studies = [*(ROOT / "tests/compatibility/format_1").glob("*/study.toml"), CONFIGS / "chelgerd.toml"]
    for study in studies:
        assert fits(run(study).summary, summary.Summary, seen)
    thorough = {"allocation.search": "thorough", "allocation.compactness_budget": 0.01}
    for changes in ({"land.parcels": "fields"}, {"change.min_piece_ha": 4}, thorough):
        result = valley.run(changes | {"land.zones": "zones", "constraints": {"cost": {"at_most": 30_000}}})
        assert fits(result.summary, summary.Summary, seen)
    (tmp_path / "routed").mkdir()
    assert fits(Catchment(tmp_path / "routed").run({"land.zones": "zones"}).summary, summary.Summary, seen)
    assert fits(valley.run({"outputs.classes": True}).summary, summary.Summary, seen)
    records = [kind for kind in vars(summary).values() if is_typeddict(kind)]
    assert seen == {key for record in records for key in record.__annotations__}


@pytest.mark.parametrize(
    "wrong", [{"value": 1.0}, {"value": "1", "membership": 1}, {"value": 1, "membership": 1, "x": 1}]
)
def test_the_check_itself_refuses_a_wrong_record(wrong):
    assert not fits(wrong, summary.RuleValue, set())
