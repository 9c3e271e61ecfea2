"""The age, delay percentiles and the packets' table, against formulas and a slot-by-slot count."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import testbed
from testbed.results.record import from_table
from testbed.results.summary import summarise
from testbed.results.tally import Tally
from tests.nodes.mac.sampling import agrees, measured

MIXED = {
    "radio": "model",
    "slots": 900,
    "warmup": 100,
    "replicas": 3,
    "channels": [{"name": "a"}, {"name": "b", "capacity": 2}],
    "nodes": [
        {"name": "full", "mac": "q-aloha", "q": 0.2, "count": 2},
        {
            "name": "queued",
            "mac": "q-aloha",
            "q": 0.4,
            "arrival": 0.2,
            "buffer": 5,
            "count": 2,
            "channel": "b",
        },
        {"name": "guest", "mac": "q-aloha", "q": 0.5, "arrival": 0.3, "buffer": 3, "join": 300, "leave": 600},
        {"name": "early", "mac": "q-aloha", "q": 0.3, "leave": 50},
        {"name": "mute", "mac": "q-aloha", "q": 0, "join": 40},
    ],
}


@dataclass
class Dawdling(testbed.LinkRule):
    """Passes half the packets at once, and announces some of the others up to five slots late."""

    nodes: int = 7

    def max_late(self):
        return 5

    def judge(self, packets):
        for k in range(len(packets.senders)):
            packets.chances[k] = 0.5
        for node in range(self.nodes):
            packets.late[node] = testbed.below(self, 7) - 1


def deliveries(run, duplicates=False):
    """By replica, slot and node: the slots of the decoded transmission and of the packet's arrival."""
    found = {}
    for row in run.record.to_pylist():
        now = row["slot"]
        decoded = np.logical_or(row["delivered"], duplicates and row.get("repeats", False))
        packets = [*zip(row["senders"], [0] * 99, row["delays"], decoded, strict=False)]
        on_time = len(packets)
        packets += zip(
            *(row.get(f"late_{key}", ()) for key in ("senders", "ago", "delays", "delivered")), strict=True
        )
        for place, (node, ago, delay, delivered) in enumerate(packets):
            if delivered or (duplicates and place >= on_time):
                found.setdefault((row["replica"], now, node), []).append((now - ago, now - delay + 1))
    return found


def counted_ages(run):
    """By replica and node: the age in each measured slot."""
    scenario, came = run.scenario, deliveries(run, duplicates=True)
    groups = [group for group in scenario["nodes"] for _ in range(group["count"])]
    ages = [[[] for _ in groups] for _ in range(scenario["replicas"])]
    for replica, by_node in enumerate(ages):
        for node, group in enumerate(groups):
            age = 1
            for slot in range(group["join"], group["leave"] or scenario["slots"]):
                fresh = [times[bool(group["arrival"])] for times in came.get((replica, slot, node), ())]
                age = min([age + 1, *(slot - made + 1 for made in fresh)])
                if slot >= scenario["warmup"]:
                    by_node[node].append(age)
    return ages


IRSA = {"mac": "irsa", "frame": 10, "count": 2}
QUEUED = {"name": "queued", "arrival": 0.05, "buffer": 4, "leave": 505}
CASES = {
    "plain": {},
    "lost and late ACKs": {"feedback": {"loss": 0.3, "delay": 4}, "queued.deadline": 12},
    "late deliveries": {"link": Dawdling, "feedback": {"loss": 0.1, "delay": 2}},
    "irsa": {"channels": [{"name": "a"}], "nodes": [IRSA | {"name": "full"}, IRSA | QUEUED]},
}


@pytest.fixture(params=CASES, scope="module")
def run(request):
    return testbed.run(MIXED, CASES[request.param], store=False, theory=False)


def test_the_age_is_that_of_a_count_slot_by_slot(run):
    ages = counted_ages(run)
    means = [np.concatenate(by_node).mean() for by_node in ages]
    assert run.summary["age"] == pytest.approx(np.mean(means))
    assert run.summary["age_ci"] == pytest.approx(stats.t.interval(0.95, 2, np.mean(means), stats.sem(means)))
    by_node = [np.concatenate(own) for own in zip(*ages, strict=True)]
    expected = [own.mean() if len(own) else None for own in by_node]
    assert [node["age"] for node in run.summary["nodes"]] == pytest.approx(expected)


def test_percentiles_and_transmissions_follow_from_the_deliveries(run):
    came = [(slot, node, made) for (_, slot, node), own in deliveries(run).items() for _, made in own]
    came = [(node, slot - made + 1) for slot, node, made in came if slot >= 100]
    delays = [delay for node, delay in came if run.names[node].startswith(("queued", "guest"))]
    for percent in 50, 99:
        assert run.summary[f"delay_p{percent}"] == np.percentile(delays, percent, method="inverted_cdf")
    assert run.summary["delay"] == pytest.approx(np.mean(delays))
    sent = sum(len(row["senders"]) for row in run.record.to_pylist() if row["slot"] >= 100)
    assert run.summary["transmissions_per_packet"] == pytest.approx(sent / len(came))


def test_the_packets_table_has_every_transmission_and_marks_each_delivery_once(run):
    rows, record = run.packets.to_pylist(), run.record.to_pylist()
    assert [(row["replica"], row["slot"], row["node"]) for row in rows] == [
        (row["replica"], row["slot"], run.names[node]) for row in record for node in row["senders"]
    ]
    marked = [(r["replica"], r["node"], r["slot"], r["arrived"], r["delay"]) for r in rows if r["delivered"]]
    assert sorted(marked) == sorted(
        (replica, run.names[node], sent, made, slot - made + 1)
        for (replica, slot, node), own in deliveries(run).items()
        for sent, made in own
    )
    assert run.packets["delay"].null_count == len(rows) - len(marked)


@pytest.mark.parametrize("rows", [1, 37])
def test_blocks_of_any_size_with_mixed_replicas_give_the_same_summary(run, rows):
    tally, record = Tally(testbed.load_scenario(run.scenario)), run.record.sort_by("slot")
    for first in range(0, len(record), rows * 7):
        tally.add(from_table(record.slice(first, rows * 7), []))
    again = summarise(tally, True)
    for key in "age", "delay_p50", "delay_p99", "transmissions_per_packet", "expired":
        assert (again[key], again[f"{key}_ci"]) == (run.summary[key], run.summary[f"{key}_ci"])


def test_the_report_counts_the_same_deliveries(run):
    from testbed.reporting.digest import read_digest

    digest = read_digest(run, np.zeros(len(run.names), np.intp))
    rows = [row for row in run.packets.to_pylist() if row["delivered"]]
    delays = [row["delay"] for row in rows if row["arrived"] + row["delay"] > 100]
    assert (digest.delays.counts.sum(), digest.delays.sums.sum()) == (len(delays), sum(delays))
    assert digest.windows[0].sends.delivered.sum() == sum(r["replica"] == 0 and r["slot"] < 60 for r in rows)


def test_the_age_of_q_aloha():
    summary = measured([{"mac": "q-aloha", "q": 0.1, "count": 10}], warmup=500)
    assert summary["theory"]["age"] == pytest.approx(1 / (0.1 * 0.9**9))
    assert agrees(summary, "age", 1 / (0.1 * 0.9**9))
    assert agrees(summary, "transmissions_per_packet", 1 / 0.9**9)


@pytest.mark.parametrize(
    ("schedules", "age"),
    [([[slot] for slot in range(10)], (10 + 1) / 2), ([[3, 0]], (1 + 2 + 3 + sum(range(1, 8))) / 10)],
)
def test_the_age_of_tdma_through_the_command(schedules, age, cli, tmp_path):
    nodes = [{"name": f"n{own[0]}", "mac": "tdma", "frame": 10, "assigned": own} for own in schedules]
    (tmp_path / "tdma.yaml").write_text(
        json.dumps({"radio": "model", "slots": 110, "warmup": 10, "nodes": nodes})
    )
    assert f"age of information: {age:.4f} (theory {age:.4f})" in cli("run", "tdma.yaml").stdout


def test_theory_gives_no_age_that_it_does_not_know():
    assert testbed.predict("tdma-aloha")["age"] is None
    assert testbed.predict({"nodes": [{"mac": "q-aloha", "q": 1, "count": 2}]})["age"] is None


def test_packets_of_a_node_that_never_sends_all_expire():
    summary = measured([{"mac": "q-aloha", "q": 0, "arrival": 0.3, "buffer": 9, "deadline": 5}], warmup=10)
    assert agrees(summary, "expired", 0.3)
    assert summary["delay_p50"] is None and summary["transmissions_per_packet"] is None


def test_a_long_delay_is_good_to_one_percent():
    node = {"mac": "tdma", "frame": 5000, "assigned": [4321], "arrival": 1.0}
    summary = measured([node], slots=50_000, warmup=5000, replicas=1)
    assert 5000 == summary["delay"] == summary["delay_p50"] == summary["delay_p99"]


@pytest.mark.parametrize("radio", ["model", "loopback"])
def test_a_resumed_run_has_the_metrics_of_an_unbroken_one(radio, monkeypatch):
    monkeypatch.setattr("testbed.engine.collector._BLOCK_SECONDS", 0.0)
    shorter = {"slots": 400, "replicas": 2, "coordinator": {"processes": 0}}
    scenario = testbed.load_scenario(MIXED | shorter, CASES["lost and late ACKs"])

    def interrupt(progress):
        if progress.tally.done.sum() >= 300:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        testbed.run(scenario, radio=radio, watch=interrupt, out="run")
    assert not caught.value.run.summary["complete"]
    resumed, unbroken = testbed.run("run", resume=True), testbed.run(scenario, store=False)
    assert resumed.packets == unbroken.packets
    for key in "age", "age_ci", "delay_p99", "expired", "transmissions_per_packet":
        assert resumed.summary[key] == unbroken.summary[key]
    assert radio == "model" or resumed.summary["receiver"]["false_packets"] == 0


def test_a_run_with_no_slot_has_an_empty_table():
    run = testbed.run(MIXED, store=False)
    run._blocks.clear()
    assert run.packets.num_rows == 0 and "delay" in run.packets.column_names
