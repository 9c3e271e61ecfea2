"""Each traffic model's statistics, and its record in every loop."""

import math
from pathlib import Path

import numpy as np
import pytest

import testbed
from nodes.errors import InputError
from nodes.mac.agent import Context
from nodes.runtime.policy import Policy
from nodes.traffic.sources import create_source
from testbed.results.run import MAC_COLUMNS

OWN = """\
from dataclasses import dataclass
from testbed import Traffic, uniform

@dataclass
class Pairs(Traffic):
    compiled = True
    chance: float = 0.02

    def arrivals(self, slot):
        return 2 if uniform(self) < self.chance else 0
"""
SLOTS = 100_000


def scenario(arrival, **more):
    return {"radio": "model", "nodes": [{"name": "a", "mac": "q-aloha", "q": 1, "arrival": arrival, **more}]}


def arrivals(arrival, slots=SLOTS, member=0, **more):
    network = testbed.load_scenario(scenario(arrival, **more)).network
    source = create_source(Context(network, network.groups[0], member))
    return np.array([source.arrivals(slot) for slot in range(slots)])


@pytest.mark.parametrize("rate", [0.3, 4.0])
def test_poisson_counts_have_their_distribution(rate):
    counts = np.bincount(arrivals({"poisson": rate}), minlength=8)
    for packets in range(8):
        expected = SLOTS * math.exp(-rate) * rate**packets / math.factorial(packets)
        assert abs(counts[packets] - expected) < 4 * math.sqrt(expected) + 1


def test_a_period_keeps_its_offset_and_random_ones_differ():
    assert np.flatnonzero(arrivals({"period": 7, "offset": 2}, 20)).tolist() == [2, 9, 16]
    drawn = [arrivals({"period": 4, "offset": "random"}, 8, member, count=40) for member in range(40)]
    assert {tuple(np.flatnonzero(each)) for each in drawn} == {(0, 4), (1, 5), (2, 6), (3, 7)}


def test_bursts_and_gaps_have_their_mean_lengths():
    on = arrivals({"burst": 5, "gap": 15})
    edges = np.flatnonzero(np.diff(on)) + 1
    for value, mean in ((1, 5), (0, 15)):
        lengths = np.diff(edges)[on[edges[:-1]] == value]
        assert abs(lengths.mean() - mean) < 4 * mean / math.sqrt(len(lengths))
    thinned = arrivals({"burst": 1, "gap": 1, "rate": 0.4})
    assert abs(thinned.mean() - 0.2) < 4 * math.sqrt(0.12 / SLOTS)


def test_bursty_traffic_is_stationary_from_slot_0():
    network = testbed.load_scenario(scenario({"burst": 100, "gap": 300}, count=400)).network
    on = [create_source(Context(network, network.groups[0], member)).arrivals(0) for member in range(400)]
    assert abs(np.mean(on) - 0.25) < 4 * math.sqrt(0.25 * 0.75 / 400)


def test_a_trace_gives_each_node_its_rows():
    Path("t.csv").write_text("slot,node,packets\n5,a-1,2\n1,a,1\n5,a-1,1\n3,a-0,0\n")
    by_node = [arrivals({"file": "t.csv"}, 7, member, count=2).tolist() for member in (0, 1)]
    assert by_node == [[0, 1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 3, 0]]


def test_every_model_gives_one_record_compiled_plain_and_on_waveforms():
    Path("own.py").write_text(OWN)
    Path("t.csv").write_text("slot,node\n" + "".join(f"{n * n},n3-{n % 2}\n" for n in range(17)))
    models = [
        {"poisson": 0.03},
        {"period": 40, "offset": "random"},
        {"burst": 5, "gap": 50, "rate": 0.6},
        {"file": "t.csv"},
        "own.py:Pairs",
    ]
    node = {"mac": "q-aloha", "q": 0.3, "count": 2, "buffer": 2, "join": 3}
    nodes = [node | {"name": f"n{index}", "arrival": model} for index, model in enumerate(models)]
    compiled, plain, waveforms = (
        testbed.run({"slots": 300, "replicas": 2, "radio": radio, "nodes": nodes}, store=False)
        .record.select(MAC_COLUMNS)
        .to_pydict()
        for radio in ({"kind": "model", "compiled": True}, {"kind": "model", "compiled": False}, "loopback")
    )
    assert {node for senders in plain["senders"] for node in senders} == set(range(10))
    assert sum(plain["drops"]) > 0
    assert compiled == plain == waveforms


def test_a_host_runs_only_the_traffic_that_its_operator_allows():
    for folder in ("theirs", "ours"):
        Path(folder).mkdir()
        Path(folder, "own.py").write_text(OWN)
    network = testbed.load_scenario(scenario("theirs/own.py:Pairs")).network
    with pytest.raises(InputError, match=r"--allow-agent own\.py:Pairs"):
        Policy().permit(network, [0])
    assert Policy().permit(network, []).groups[0].traffic == network.groups[0].traffic
    allowing = Policy(("ours/own.py:Pairs",))
    allowing.check()
    assert allowing.permit(network, [0]).groups[0].traffic.model == "ours/own.py:Pairs"
