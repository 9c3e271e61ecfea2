"""Release 0.2.0's records on the model radio, and its environments' episodes. It made the digests itself."""

import json
from pathlib import Path

import pytest

from tests.released import model_records, records

RELEASED = json.loads((Path(__file__).parent / "0.2.0" / "records.json").read_text("utf-8"))
EARLIER = json.loads((Path(__file__).parent / "0.1.0" / "records.json").read_text("utf-8"))["records"]
#: `test_records` holds those that are as in 0.1.0.
CASES = [case for case, found in RELEASED["records"].items() if EARLIER.get(case.partition(" ")[2]) != found]
#: The columns that were wrong in 0.2.0, by the start of a case's name.
CORRECTED = {
    # They counted packets that the access point had already. `test_sent_packets.py` counts each packet.
    "arq loss ": {"backlog"},
    "arq delay ": {"backlog"},
    "arq loss-delay-deadlines ": {"backlog", "expired"},
    "arq everything ": {"backlog", "expired"},
    # Deep fades were collisions. `test_idle_correction.py` checks that nothing else changed.
    "example rayleigh-fading compiled": {"outcomes"},
    # A packet still showed as lost after its late ACK.
    "episodes late ": {"observations"},
    "episodes everything ": {"observations"},
}


@pytest.mark.parametrize("case", CASES)
def test_a_seed_keeps_its_record(case):
    kind, name, _ = case.split()
    learns = kind == "example" and (records.has_dlma(name) or name.startswith("model-learning"))
    if learns and records.arithmetic() != RELEASED["arithmetic"]:
        pytest.skip(f"this record was made with {RELEASED['arithmetic']}; this is {records.arithmetic()}")
    found, released = model_records.digests(case), RELEASED["records"][case]
    corrected = next((columns for start, columns in CORRECTED.items() if case.startswith(start)), set())
    assert found.keys() == released.keys()
    assert {key for key in found if found[key] != released[key]} == corrected


def test_a_small_change_shows_in_the_digests(monkeypatch):
    monkeypatch.setitem(model_records.ARQ, "loss", (model_records.MIX, {"feedback.loss": 0.31}))
    found, released = model_records.digests("arq loss plain"), RELEASED["records"]["arq loss plain"]
    assert found["slot"] == released["slot"]
    assert found["repeats"] != released["repeats"]
