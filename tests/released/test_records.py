"""Every example of release 0.1.0 keeps its per-slot record. The digests were made by that release.

The example `pluto-emulated` is run on the model and loopback radios, since void slots differ between runs.
"""

import json
from pathlib import Path

import pytest

import testbed
from tests.released import records

RELEASED = json.loads((Path(__file__).parent / "0.1.0" / "records.json").read_text("utf-8"))
QUICK_ON_LOOPBACK = ("capture", "join-leave", "model-aware-three-channels")
#: Where five spread packets overlap, the samples decide which are decoded. No release promises its samples.
DECIDED_BY_SAMPLES = {"spreading loopback"}


def cases():
    for example, loop in map(str.split, sorted(RELEASED["records"].keys() - DECIDED_BY_SAMPLES)):
        slow = loop == "loopback" and example not in QUICK_ON_LOOPBACK
        yield pytest.param(example, loop, marks=[pytest.mark.slow] if slow else [])


@pytest.mark.parametrize(("example", "loop"), list(cases()))
def test_an_example_keeps_its_record(example, loop):
    # On waveforms a virtual packet is drawn from a checksum of the samples, so their rounding shows too.
    tests_virtual = loop == "loopback" and testbed.load_scenario(example).needs_virtual_packet
    if (records.has_dlma(example) or tests_virtual) and records.arithmetic() != RELEASED["arithmetic"]:
        pytest.skip(f"this record was made with {RELEASED['arithmetic']}; this is {records.arithmetic()}")
    assert records.digests(example, loop) == RELEASED["records"][f"{example} {loop}"]


def test_a_small_change_shows_in_the_digests(monkeypatch):
    values, slots = records.LOOPS["plain"]
    monkeypatch.setitem(records.LOOPS, "plain", (values | {"aloha.q": 0.21}, slots))
    found, released = records.digests("tdma-aloha", "plain"), RELEASED["records"]["tdma-aloha plain"]
    assert found["slot"] == released["slot"]
    assert found["senders"] != released["senders"]
