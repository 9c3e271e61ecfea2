"""IRSA on the model radio, and its theory."""

import itertools
import math
from collections import Counter, defaultdict

import pytest
from scipy.stats import chisquare

import testbed
from nodes.errors import InputError
from nodes.mac.agent import SILENT, Turn
from nodes.mac.irsa import Irsa

LIVA = {2: 0.5, 3: 0.28, 8: 0.22}
#: Nodes, frame, degrees and throughput. The first three are given to three decimals.
KNOWN = [
    (160, 200, LIVA, 0.770),
    (30, 50, LIVA, 0.587),
    (130, 200, {2: 1}, 0.538),
    (30, 50, {1: 1}, 30 / 50 * (49 / 50) ** 29),
]


def scenario(count=6, frame=10, degrees=None, entry=None, **more):
    node = {"name": "n", "mac": "irsa", "count": count, "frame": frame, "degrees": degrees or LIVA}
    return {"slots": 100 * frame, "radio": "model", "nodes": [node | (entry or {})]} | more


def test_every_set_of_slots_is_as_likely_as_its_degree_says():
    agent, seen, frames = Irsa(frame=5, degrees={1: 0.2, 3: 0.7, 5: 0.1}), Counter(), 6000
    for first in range(0, 5 * frames, 5):
        sent = tuple(place for place in range(5) if agent.act(Turn(first + place, True, 0)) != SILENT)
        assert list(sent) == agent.copies()
        seen[sent] += 1
    expected = {
        slots: frames * probability / math.comb(5, degree)
        for degree, probability in agent.degrees.items()
        for slots in itertools.combinations(range(5), degree)
    }
    assert seen.keys() == expected.keys()
    assert chisquare([seen[slots] for slots in expected], list(expected.values())).pvalue > 1e-3


def test_a_packet_that_arrives_within_a_frame_waits_for_the_next():
    agent = Irsa(frame=3, degrees={3: 1})
    assert [agent.act(Turn(slot, slot > 0, 0)) != SILENT for slot in range(6)] == [False] * 3 + [True] * 3


@pytest.mark.parametrize(("count", "frame", "degrees", "expected"), KNOWN)
def test_known_throughputs_come_from_a_run_and_from_theory(count, frame, degrees, expected):
    given = scenario(count, frame, degrees, replicas=10, record="summary")
    summary, theory = testbed.run(given).summary, testbed.predict(given)
    low, high = summary["throughput_ci"]
    assert abs(summary["throughput"] - expected) < high - low + 5e-4  # four standard errors, and rounding
    assert theory["throughput"] == pytest.approx(expected, abs=(theory["tolerance"] or 0) + 5e-4)
    assert (theory["tolerance"] or 0) < 0.01
    assert summary["attempts"] == pytest.approx(theory["attempts"], rel=0.01)


def test_theory_gives_the_threshold_and_allows_for_a_broken_frame():
    whole, broken = (testbed.predict(scenario(30, 50, slots=slots)) for slots in (500, 549))
    assert whole["details"]["threshold"] == pytest.approx(0.9386, abs=5e-5)
    assert broken["tolerance"] > whole["throughput"] * 49 / 549 > whole["tolerance"]


def test_both_loops_deliver_what_peeling_the_record_by_hand_gives():
    entries = [
        {"name": "a", "mac": "irsa", "count": 6, "frame": 10, "channel": "x"},
        {"name": "b", "mac": "irsa", "count": 2, "frame": 10, "channel": "x", "degrees": {1: 1}, "join": 15},
        {"name": "c", "mac": "irsa", "count": 5, "frame": 10, "channel": "y", "arrival": 0.05, "buffer": 4},
    ]
    given = scenario(nodes=entries, channels=[{"name": "x"}, {"name": "y"}])
    plain, compiled = (testbed.run(given, {"radio.compiled": each}).record for each in (False, True))
    assert plain.equals(compiled)
    left = defaultdict(set)
    for row in plain.to_pylist():
        assert not any(row["delivered"])
        for node, channel in zip(row["senders"], row["channels"], strict=True):
            left[node].add((row["slot"], channel))
        expected = []
        if row["slot"] % 10 == 9:
            for _, node in itertools.product(list(left), repeat=2):
                if left[node] - set().union(*(own for other, own in left.items() if other != node)):
                    expected.append(node)
                    left[node] = set()
            left.clear()
        assert sorted(row["late_senders"]) == sorted(expected)


def test_a_lone_node_delivers_one_packet_a_frame_at_its_end():
    summary = testbed.run(scenario(1, 10, {3: 1}, {"arrival": 1.0})).summary
    assert (summary["throughput"], summary["attempts"], summary["delay"]) == (0.1, 0.3, 10)


def test_the_timelines_bins_hold_whole_frames():
    edges = testbed.run(scenario(slots=105, warmup=15)).timeline.edges
    assert edges.tolist() == [0, 10, 15, *range(20, 101, 10), 105]


def test_a_packet_whose_acknowledgement_is_lost_is_delivered_once():
    frames, loss = 4000, 0.3
    given = scenario(1, 10, {3: 1}, slots=10 * frames, feedback={"loss": loss})
    error = math.sqrt(loss * (1 - loss) / frames) / 10
    assert testbed.run(given).summary["throughput"] == pytest.approx((1 - loss) / 10, abs=4 * error)
    assert testbed.predict(given)["throughput"] == pytest.approx((1 - loss) / 10)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (scenario(degrees={11: 1}), "takes 1 to 10"),
        (scenario(degrees={0: 1}), "takes 1 to 10"),
        (scenario(degrees={2: 0.5, 3: 0.4}), "add up to 0.9"),
        (scenario(feedback={"delay": 2}), "delayed feedback"),
        (scenario(entry={"arrival": 0.1, "deadline": 30}), "deadline"),
        (scenario(link={"success": [1, 1]}), "collision channel"),
        (scenario(nodes=[{"mac": "irsa", "frame": 10}, {"mac": "q-aloha", "q": 0.1}]), "every node must"),
        (scenario(nodes=[{"name": f"n{n}", "mac": "irsa", "frame": n} for n in (10, 20)]), "one frame"),
        (scenario(radio="loopback", modem={"payload_bytes": 3}), "payload_bytes.*takes 4"),
        (scenario(frame=5000, radio="loopback", replicas=100), "1 GB"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(InputError, match=words):
        testbed.load_scenario(given)
