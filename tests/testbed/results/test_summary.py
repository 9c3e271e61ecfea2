"""The summary, held against the per-slot record and against cases worked by hand."""

import json

import numpy as np
import pytest
from scipy import stats

import testbed
from analysis.metrics import jain_index
from nodes.slot.packet import Packet
from nodes.wire.messages import Acted, Heard, HeardPacket
from testbed.results.slots import SlotResult
from testbed.results.summary import summarise
from testbed.results.tally import Tally
from tests.testbed.results.made_up import block_of


def run(**scenario):
    return testbed.run(scenario, radio="model", store=False, theory=False)


def test_delays_and_backlog_of_a_queue_worked_by_hand():
    # A packet arrives in slot 1 of each frame (the buffer is full otherwise) and leaves in the next slot 0.
    summary = run(
        slots=404, warmup=4, nodes=[{"mac": "tdma", "frame": 4, "assigned": [0], "arrival": 1}]
    ).summary
    assert [summary[key] for key in ("throughput", "backlog", "delay", "backlogged_delay", "drops")] == [
        0.25, 0.75, 4, 4, 0.75,
    ]  # fmt: skip


def test_what_does_not_apply_is_null():
    summary = run(slots=10, nodes=[{"mac": "q-aloha", "q": 0}]).summary
    assert summary["throughput"] == 0
    assert [summary[key] for key in ("jain", "backlog", "delay", "backlogged_delay", "throughput_ci")] == [
        None
    ] * 5
    json.dumps(summary, allow_nan=False)


def test_the_summary_follows_from_the_record():
    result = run(
        slots=700,
        warmup=133,
        replicas=4,
        channels=[{"name": "a"}, {"name": "b", "capacity": 2.5}],
        nodes=[
            {"mac": "q-aloha", "q": 0.4, "count": 2, "arrival": 0.2, "buffer": 3},
            {"mac": "fw-aloha", "window": 3, "channel": "b"},
        ],
    )
    rows = [row for row in result.record.to_pylist() if row["slot"] >= 133]
    shares, delays = np.zeros((4, 3)), []
    for row in rows:
        for node, ok, delay in zip(row["senders"], row["delivered"], row["delays"], strict=True):
            shares[row["replica"], node] += ok * (2.5 if node == 2 else 1) / 567
            delays += [delay] if ok and node < 2 else []
    summary, totals = result.summary, shares.sum(axis=1)
    assert (summary["slots"], summary["measured_slots"]) == (700, len(rows))
    assert [node["throughput"] for node in summary["nodes"]] == pytest.approx(shares.mean(axis=0))
    assert summary["throughput_ci"] == pytest.approx(
        stats.t.interval(0.95, 3, totals.mean(), stats.sem(totals))
    )
    assert summary["jain"] == pytest.approx(np.mean([jain_index(row) for row in shares]))
    assert summary["backlog"] == pytest.approx(np.mean([row["backlog"] for row in rows]))
    assert summary["delay"] == pytest.approx(np.mean(delays))
    assert summary["backlogged_delay"] == pytest.approx(np.mean([delay for delay in delays if delay > 1]))
    assert summary["channels"][1]["throughput"] == pytest.approx(shares[:, 2].mean())


@pytest.mark.parametrize(("window", "jain"), [(5, 0.5), (10, 1.0)])
def test_short_term_fairness_sees_bursts_that_the_long_run_hides(window, jain):
    nodes = [{"name": f"n{k}", "mac": "tdma", "frame": 10, "assigned": range(k, k + 5)} for k in (0, 5)]
    assert run(slots=100, fairness_window=window, nodes=nodes).summary["jain"] == jain


def test_void_slots_are_counted_apart_and_the_receiver_is_held_against_the_truth():
    scenario = testbed.load_scenario({"slots": 4, "nodes": [{"mac": "q-aloha", "q": 1, "count": 2}]})

    def result(slot, senders, outcome, decoded=(), **more):
        report = Acted(0, slot, [Packet(node) for node in senders])
        heard = Heard([outcome], [False], [HeardPacket(node, 0) for node in decoded], [0.0])
        return SlotResult(0, slot, [report], heard, **more)

    results = [
        result(0, [0], testbed.SUCCESS, [0], void="slip"),
        result(0, [0], testbed.IDLE),
        result(1, [], testbed.COLLISION, missing=[1]),
        result(2, [], testbed.SUCCESS, [1], missing=[1]),
        result(3, [0, 1], testbed.SUCCESS, [1]),
    ]
    tally = Tally(scenario)
    tally.add(block_of(results, scenario))
    summary = summarise(tally, complete=True)
    assert (summary["slots"], summary["void_slots"], summary["throughput"], summary["attempts"]) == (
        4,
        1,
        0.25,
        0.75,
    )
    assert summary["gaps"] == [{"nodes": ["q-aloha-1"], "first_slot": 1, "last_slot": 2, "slots": 2}]
    assert dict(list(summary["receiver"].items())[:8]) == {
        "idle": 2, "false_collisions": 1, "lone": 1, "lone_missed": 1,
        "overlaps": 1, "captures": 1, "false_idles": 1, "false_packets": 1,
    }  # fmt: skip


def test_expired_leaves_out_the_warm_up():
    # The packets of slots 0 to 17 expire in slots 2 to 19.
    node = {"mac": "q-aloha", "q": 0, "arrival": 1, "buffer": 9, "deadline": 2}
    assert run(slots=20, warmup=10, nodes=[node]).summary["expired"] == 1


def test_the_median_of_two_equally_frequent_delays_is_the_shorter():
    # The packets of slots 0 and 2 of each frame leave in slots 0 and 3.
    node = {"mac": "tdma", "frame": 4, "assigned": [0, 3], "arrival": {"period": 2}}
    summary = run(slots=40, nodes=[node]).summary
    assert (summary["delay_p50"], summary["delay_p99"]) == (1, 2)


def test_a_late_delivery_is_weighted_by_its_channels_capacity():
    node = {"mac": "irsa", "frame": 4, "degrees": {2: 1}, "channel": "b"}
    summary = run(slots=40, channels=[{"name": "a"}, {"name": "b", "capacity": 3}], nodes=[node]).summary
    assert summary["throughput"] == summary["channels"][1]["throughput"] == 3 / 4


def test_fairness_windows_begin_where_the_warm_up_ends():
    # Each window then has two slots of one node, and three of the other.
    nodes = [{"name": f"n{k}", "mac": "tdma", "frame": 10, "assigned": range(k, k + 5)} for k in (0, 5)]
    summary = run(slots=102, warmup=2, fairness_window=5, nodes=nodes).summary
    assert summary["jain"] == pytest.approx(5**2 / (2 * (2**2 + 3**2)))


def test_a_void_slot_adds_nothing_to_the_backlog():
    scenario = testbed.load_scenario({"slots": 1, "nodes": [{"mac": "q-aloha", "q": 0, "arrival": 1}]})
    report, heard = Acted(0, 0, [], queued=1), Heard([testbed.IDLE], [False], [], [0.0])
    tally = Tally(scenario)
    tally.add(block_of([SlotResult(0, 0, [report], heard, void) for void in ("slip", None)], scenario))
    assert summarise(tally, complete=True)["backlog"] == 1
