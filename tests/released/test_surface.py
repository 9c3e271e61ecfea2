"""Programs written against a release keep working. Each release itself wrote its `surface.txt`."""

from pathlib import Path

import pytest

import testbed
from tests.released.surface_additions import PARTS

SLOW = ("returned_objects", "reproduction_keys", "more_json_keys")
ON_DEVICES = ("doctor_keys", "survey_keys")
RELEASED = {part.__name__: set() for part in PARTS}
for release in ("0.1.0", "0.2.0"):
    text = (Path(__file__).parent / release / "surface.txt").read_text("utf-8")
    for name, *facts in map(str.splitlines, f"\n{text}".split("\n# ")[1:]):
        RELEASED[name].update(facts)


def lost(name):
    assert RELEASED[name]
    return sorted(RELEASED[name] - set(next(part for part in PARTS if part.__name__ == name)()))


@pytest.mark.parametrize(
    "part", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in RELEASED]
)
def test_nothing_released_is_removed_or_changed(part, request):
    if part in ON_DEVICES:
        request.getfixturevalue("needs_libiio")
    assert lost(part) == []


@pytest.mark.parametrize(
    ("changed", "first_loss"),
    [
        (lambda level=0, channel=-1, power=0: 0, []),
        (lambda level=1, channel=-1: 0, ["has the default level=0"]),
        (lambda channel=-1, level=0: 0, ["takes channel at position 1"]),
        (lambda level=0, *, channel=-1: 0, ["takes channel at position 1"]),
        (lambda level=0, channel=-1, /: 0, ["takes channel by name"]),
        (lambda level=0, channel=-1, *, power: 0, ["requires ()"]),
    ],
)
def test_an_addition_passes_and_a_change_does_not(monkeypatch, changed, first_loss):
    monkeypatch.setitem(vars(testbed), "transmit", changed)
    assert lost("exported_names")[:1] == [f"testbed.transmit() {fact}" for fact in first_loss]


def test_a_removed_method_is_noticed(monkeypatch):
    monkeypatch.delattr(testbed.Scenario, "to_dict")
    assert lost("exported_names") == ["testbed.Scenario.to_dict() requires ()"]
