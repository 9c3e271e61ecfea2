"""Whole runs of the installed command on emulated Plutos, with all their impairments."""

import json
from pathlib import Path

import pytest

import testbed

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("needs_libiio")]

#: The LO leaks at about -32 dBc, the worst of its range. Air time may run faster than the wall clock.
RADIO = {"kind": "pluto-emulated", "leakage_db": -40, "speed": 4}
ALOHAS = [{"name": "aloha", "mac": "q-aloha", "q": 0.25, "count": 2}]
REPLICAS = 20


@pytest.fixture
def run(cli, record_property):
    """Gives the run, its receiver's counts, and what the command printed."""

    def start(slots, impairments, nodes=ALOHAS, **more):
        radio = RADIO | {"impairments": impairments}
        scenario = {"slots": slots // REPLICAS, "replicas": REPLICAS, "radio": radio, "nodes": nodes} | more
        Path("air.yaml").write_text(json.dumps(scenario))
        done = cli("run", "air.yaml", "--out", "run")
        stored = testbed.load_run("run")
        record_property("receiver", stored.summary["receiver"])
        record_property("void", stored.provenance["radio"]["void_slots"])
        return stored, stored.summary["receiver"], done.stdout + done.stderr

    return start


@pytest.mark.parametrize("example", ["tdma-aloha", "eb-aloha", "power-aloha"])
def test_a_still_room_passes_validate(cli, example, record_property):
    values = [f"radio={json.dumps(RADIO)}", f"replicas={REPLICAS}", "warmup=0"]
    cli("validate", example, "--slots", 50, "--out", "out", *(f"--set={value}" for value in values))
    runs = [testbed.load_run(path.parent) for path in Path("out").rglob("summary.json")]
    (counts,) = (run.summary["receiver"] for run in runs if run.summary["receiver"])
    record_property("receiver", counts)
    assert counts["lone_missed"] <= 0.005 * counts["lone"] > 0


@pytest.mark.parametrize(
    ("modem", "slots"),
    [({}, 600), ({"spreading": 8}, 300), ({"payload_bytes": 1024}, 300)],
    ids=["default", "spreading", "1024-bytes"],
)
def test_a_floor_that_rises_with_a_spur_leaves_idle_slots_idle(run, modem, slots):
    after_measuring = {"floor_steps": [{"at": 0.01, "rise_db": 3}], "spurs": [{"at": 0.01}]}
    stored, counts, _ = run(slots, after_measuring, modem=modem)
    assert counts["false_collisions"] < 0.001 * counts["idle"]
    assert counts["false_idles"] < 0.001 * (slots - counts["idle"])
    assert counts["floor_rise_db"] > 1.5  # 3 dB, less what the floor may have wandered
    assert "slip" not in stored.provenance["radio"]["void_slots"]


def test_a_busy_neighbour_is_named_and_costs_few_slots(run):
    stored, counts, printed = run(600, {"neighbours": [{"inr_db": 30, "duty": 0.1}], "doppler": 3})
    assert counts["false_collisions"] < 0.02 * counts["idle"]
    # `late` slots come from this host's load, not from the air.
    voids = sum(slots for why, slots in stored.provenance["radio"]["void_slots"].items() if why != "late")
    assert voids < 0.05 * 600
    assert "dB over the noise, was detected in" in printed


def test_the_top_power_level_leaves_its_empty_neighbours_idle(run):
    loudest = {"scheme": "random", "levels": 6, "level_weights": [0, 0, 0, 0, 0, 1], "q_retry": 1}
    nodes = [{"name": "loud", "mac": "power-aloha", "channel": "y", **loudest}]
    stored, counts, _ = run(200, {}, nodes, channels=[{"name": name} for name in "xyz"])
    assert {level for levels in stored.record["levels"].to_pylist() for level in levels} == {5}
    assert counts["false_collisions"] < 0.01 * 200
