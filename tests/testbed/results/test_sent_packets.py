"""Backlog, expiry and age from the access point's side, against worked cases and a count of each packet."""

import json
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow.parquet as pq
import pytest

import testbed
from testbed.engine.collector import Collector
from testbed.results.record import from_table
from testbed.results.tally import Tally
from tests.released.model_records import LateLink

SENSOR = {"mac": "q-aloha", "q": 1, "arrival": {"period": 10}}
TDMA = {"mac": "tdma", "frame": 10, "assigned": [0]}


@dataclass
class ThreeSlotsLate(testbed.LinkRule):
    def max_late(self):
        return 3

    def judge(self, packets):
        packets.late[0] = 3


def run(nodes, **more):
    scenario = {"radio": "model", "slots": 210, "warmup": 10, "nodes": nodes} | more
    return testbed.run(scenario, store=False, theory=False)


def test_a_lost_ack_does_not_age_what_the_access_point_has(cli, tmp_path):
    scenario = {"radio": "model", "slots": 1000, "nodes": [TDMA], "feedback": {"loss": 0.3}}
    (tmp_path / "tdma.yaml").write_text(json.dumps(scenario))
    assert json.loads(cli("run", "tdma.yaml", "--json").stdout)["age"] == 5.5


@pytest.mark.parametrize(
    ("node", "more", "expected"),
    [
        (
            SENSOR | {"deadline": 1},
            {"feedback": {"loss": 0.5}},
            {"throughput": 0.1, "expired": 0, "backlog": 0},
        ),
        (SENSOR, {"feedback": {"delay": 8}}, {"throughput": 0.1, "backlog": 0, "delay": 1, "age": 5.5}),
        # The node discards each packet in the next slot, and the access point announces it two slots later.
        (SENSOR | {"deadline": 1}, {"link": ThreeSlotsLate}, {"expired": 0, "backlog": 0.3, "delay": 4}),
        # A lost packet waits after two slots, however long its feedback takes.
        (
            SENSOR | {"deadline": 2},
            {"link": {"success": [0]}, "feedback": {"delay": 8}},
            {"expired": 0.1, "backlog": 0.2},
        ),
        # Its first copy is sent in the first of two slots, and announced in the second: the ages are 3 and 2.
        ({"mac": "irsa", "frame": 2, "degrees": {2: 1}}, {"feedback": {"loss": 0.5}}, {"age": 2.5}),
    ],
)
def test_cases_worked_on_paper(node, more, expected):
    summary = run([node], **more).summary
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


def counted(rows, period, deadline, late, leave):
    """The backlog and the expiries by slot, from the fate of each packet of node 0."""
    sent, delivered = set(), {}
    for slot, row in enumerate(rows):
        sent |= {slot - age + 1 for node, age in zip(row["senders"], row["delays"], strict=True) if node == 0}
        for prefix in "", "late_":
            columns = (row[prefix + name] for name in ("senders", "delays", "delivered"))
            for node, age, new in zip(*columns, strict=True):
                if node == 0 and new:
                    assert delivered.setdefault(slot - age + 1, slot) == slot
    backlog, expired = Counter(), Counter()
    for arrived in range(0, leave, period):
        if rows[arrived]["drops"]:
            assert arrived not in sent
            continue
        end = min(delivered.get(arrived, arrived + deadline + late * (arrived in sent)), leave)
        backlog.update(range(arrived, end))
        expired[end] += arrived not in delivered and end < leave
    return [[count[slot] for slot in range(len(rows))] for count in (backlog, expired)]


QUEUE = {"name": "queue", "arrival": {"period": 3}, "buffer": 3}
ALOHA = [QUEUE | {"mac": "q-aloha", "q": 0.5, "deadline": 7, "leave": 250}, {"mac": "q-aloha", "q": 0.4}]
IRSA = {"mac": "irsa", "frame": 6, "degrees": {2: 1}}
BOTH = {"loss": 0.3, "delay": 4}
#: The nodes, the other keys, and the most slots after which a transmission is announced.
CASES = {
    "deadline": (ALOHA, {}, 0),
    "loss": (ALOHA, {"feedback": {"loss": 0.4}}, 0),
    "delay": (ALOHA, {"feedback": {"delay": 9}}, 0),
    "late": (ALOHA, {"link": LateLink}, 6),
    "everything": (ALOHA, {"link": LateLink, "feedback": BOTH}, 6),
    "irsa": ([IRSA | QUEUE | {"leave": 250}, IRSA | {"count": 3}], {"feedback": {"loss": 0.3}}, 6),
}


@pytest.mark.parametrize(
    ("case", "radio"),
    [
        *((case, {"kind": "model", "compiled": flag}) for case in CASES for flag in (True, False)),
        pytest.param("loss", {"kind": "loopback"}, marks=pytest.mark.slow),
    ],
)
def test_each_packet_is_delivered_dropped_expired_or_waiting(case, radio, monkeypatch):
    monkeypatch.setattr("testbed.radios.model.compiled._MAX_BLOCK_SLOTS", 17)
    nodes, more, late = CASES[case]
    result = run(nodes, slots=300, warmup=60, replicas=2, radio=radio, **more)
    rows = result.record.to_pylist()
    expected = np.hstack(
        [counted(rows[at : at + 300], 3, nodes[0].get("deadline", 300), late, 250) for at in (0, 300)]
    )
    measured = np.arange(600) % 300 >= 60
    for key, column in zip(("backlog", "expired"), expected, strict=True):
        assert result.record[key].to_pylist() == column.tolist()
        assert (result.summary[key] or 0) == pytest.approx(column[measured].mean())


@pytest.mark.parametrize("rows", [1, 7])
def test_mixed_replicas_in_short_blocks_give_the_same_record(rows, monkeypatch):
    more = {"slots": 100, "replicas": 3, "link": LateLink, "feedback": BOTH}
    whole = run(ALOHA, **more).record
    monkeypatch.setattr("testbed.engine.collector._BLOCK_SECONDS", 1e9)
    original = Collector.add_result

    def add_result(collector, result):
        original(collector, result)
        if len(collector._results) == rows:
            collector._add_results()

    monkeypatch.setattr(Collector, "add_result", add_result)
    assert run(ALOHA, radio={"kind": "model", "compiled": False}, **more).record == whole


def test_a_stored_record_is_not_completed_again():
    result = run(ALOHA, feedback=BOTH)
    tally = Tally(testbed.load_scenario(result.scenario))
    tally.add(from_table(result.record, []))
    assert (tally.timeline.backlog == result.timeline.backlog).all()


@pytest.mark.parametrize("compiled", [True, False])
def test_a_record_with_the_stations_own_backlog_resumes_with_the_packets_that_wait(
    compiled, monkeypatch, tmp_path
):
    """Release 0.2.0 stored a larger backlog."""
    monkeypatch.setattr("testbed.radios.model.compiled._MAX_BLOCK_SLOTS", 17)
    monkeypatch.setattr("testbed.engine.collector._BLOCK_SECONDS", 0.0)
    more = {"radio": {"kind": "model", "compiled": compiled}, "link": {"success": [0.3]}, "feedback": BOTH}

    def interrupt(progress):
        if progress.tally.done.sum() >= 51:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        testbed.run({"slots": 100, "nodes": ALOHA} | more, watch=interrupt, out="run")
    for file in tmp_path.glob("run/record/*.parquet"):
        table = pq.read_table(file)
        column = table.column_names.index("backlog")
        pq.write_table(table.set_column(column, "backlog", [table["backlog"].to_numpy() + 1]), file)
    done = stop.value.run.summary["slots"]
    assert done < 100
    assert testbed.run("run", resume=True).record[done:] == run(ALOHA, slots=100, **more).record[done:]
