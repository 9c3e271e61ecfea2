"""Release 0.2.0's records on the model radio, and its environments' episodes. It made the digests itself."""

import json
from pathlib import Path

import pytest

from tests.released import model_records, records

RELEASED = json.loads((Path(__file__).parent / "0.2.0" / "records.json").read_text("utf-8"))
EARLIER = json.loads((Path(__file__).parent / "0.1.0" / "records.json").read_text("utf-8"))["records"]
#: `test_records` holds those that are as in 0.1.0.
CASES = [case for case, found in RELEASED["records"].items() if EARLIER.get(case.partition(" ")[2]) != found]
#: Columns that were wrong in 0.2.0. It counted packets that the access point had already in the first four.
#: `tests/testbed/results/test_sent_packets.py` checks them against a count of each packet.
CORRECTED = {
    "arq loss": {"backlog"},
    "arq delay": {"backlog"},
    "arq loss-delay-deadlines": {"backlog", "expired"},
    "arq everything": {"backlog", "expired"},
    "example rayleigh-fading": {"outcomes"},  # `test_idle_correction.py` checks what changed
}


@pytest.mark.parametrize("case", CASES)
def test_a_seed_keeps_its_record(case):
    kind, name, _ = case.split()
    learns = kind == "example" and (records.has_dlma(name) or name.startswith("model-learning"))
    if learns and records.arithmetic() != RELEASED["arithmetic"]:
        pytest.skip(f"this record was made with {RELEASED['arithmetic']}; this is {records.arithmetic()}")
    found, released = model_records.digests(case), RELEASED["records"][case]
    assert found.keys() == released.keys()
    assert {key for key in found if found[key] != released[key]} == CORRECTED.get(f"{kind} {name}", set())


def test_a_small_change_shows_in_the_digests(monkeypatch):
    monkeypatch.setitem(model_records.ARQ, "loss", (model_records.MIX, {"feedback.loss": 0.31}))
    found, released = model_records.digests("arq loss plain"), RELEASED["records"]["arq loss plain"]
    assert found["slot"] == released["slot"]
    assert found["repeats"] != released["repeats"]
