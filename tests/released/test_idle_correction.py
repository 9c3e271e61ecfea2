"""A correction to the records of 0.2.0: packets under the energy threshold leave their slot idle."""

import json
from pathlib import Path

import testbed
from tests.released import model_records, records

RELEASED = json.loads((Path(__file__).parent / "0.2.0" / "records.json").read_text("utf-8"))["records"]


def test_only_collisions_became_idle_slots():
    values, slots = records.LOOPS["compiled"]
    record = testbed.run("rayleigh-fading", values, slots=slots, store=False, theory=False).record
    outcomes = record["outcomes"].to_pylist()
    as_released = [
        [testbed.COLLISION] if senders and outcome == [testbed.IDLE] else outcome
        for outcome, senders in zip(outcomes, record["senders"].to_pylist(), strict=True)
    ]
    assert outcomes != as_released
    assert model_records._digest(as_released) == RELEASED["example rayleigh-fading compiled"]["outcomes"]
