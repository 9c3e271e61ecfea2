"""Lost and late feedback, late delivery and deadlines, in whole runs."""

import math
import re
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import testbed
from nodes.errors import InputError
from nodes.mac.parameters import parameter_model
from nodes.mac.registry import BUILT_IN, agent_class
from testbed import SILENT, UNHEARD, Agent, state, transmit
from testbed.results.run import MAC_COLUMNS

COMPILED, PLAIN = ({"kind": "model", "compiled": flag} for flag in (True, False))
ALWAYS = {"mac": "q-aloha", "q": 1.0}
MIX = [
    {"name": "q", "mac": "q-aloha", "q": 0.2, "arrival": 0.3, "buffer": 4, "deadline": 9, "count": 2},
    {"name": "eb", "mac": "eb-aloha", "window": 3, "join": 20, "leave": 150, "trace": ["stage", "wait"]},
    {"name": "idle", "mac": "idle-aloha", "step": 0.2, "trace": ["p"]},
]


def run(nodes, radio=COMPILED, **more):
    return testbed.run({"nodes": nodes, "radio": radio, **more}, store=False, theory=False)


def rows(result):
    return sorted(result.record.to_pylist(), key=lambda row: (row["replica"], row["slot"]))


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("loss", [0.2, 0.7])
def test_a_node_that_always_sends_delivers_all_but_the_share_of_lost_acks(loss, delay):
    slots = 100_000
    summary = run([ALWAYS], slots=slots, feedback={"loss": loss, "delay": delay}).summary
    assert summary["throughput"] == pytest.approx(1 - loss, abs=4 * math.sqrt(loss * (1 - loss) / slots))


@pytest.mark.parametrize("radio", [COMPILED, PLAIN])
def test_a_packet_in_flight_waits_for_its_feedback_while_the_next_ones_go(radio):
    jammer = {"mac": "tdma", "frame": 100, "assigned": [1], "leave": 2}
    nodes = [ALWAYS | {"arrival": 1.0, "buffer": 9}, jammer]
    record = rows(run(nodes, radio, slots=7, feedback={"delay": 2}))
    # The feedback of slot 1 comes before slot 1 + 1 + 2.
    assert [row["slot"] - row["delays"][0] + 1 for row in record] == [0, 1, 2, 3, 1, 4, 5]
    assert [row["delivered"][0] for row in record] == [True, False, True, True, True, True, True]
    assert record[1]["packets"][0] == record[4]["packets"][0]


@pytest.mark.parametrize("radio", [COMPILED, PLAIN])
def test_a_packet_in_flight_keeps_its_room_in_the_buffer(radio):
    record = rows(run([ALWAYS | {"arrival": 1.0}], radio, slots=6, feedback={"delay": 2}))
    assert [len(row["senders"]) for row in record] == [1, 0, 0, 1, 0, 0]
    assert [row["drops"] for row in record] == [0, 1, 1, 0, 1, 1]


@pytest.mark.parametrize("radio", [COMPILED, PLAIN])
def test_a_packet_may_be_sent_until_its_deadline_and_then_expires(radio):
    node = {"mac": "tdma", "frame": 5, "assigned": [4], "arrival": 1.0, "buffer": 9, "deadline": 3}
    record = rows(run([node], radio, slots=10))
    assert [row["delays"] for row in record if row["senders"]] == [[3], [3]]
    assert [row["expired"] for row in record] == [0, 0, 0, 1, 1, 0, 1, 1, 1, 1]


def test_an_agent_sees_its_queue_and_knows_nothing_of_a_broadcast_that_it_missed():
    @dataclass
    class Spy(Agent):
        missed: int = state(0)
        slot: int = state(0)

        def act(self, turn):
            self.slot = turn.slot
            if turn.slot < 5:
                assert (turn.age, turn.queue) == (turn.slot + 1, turn.slot + 1)
                return SILENT
            return transmit()

        def observe(self, feedback):
            assert (feedback.slot, feedback.sent) == (self.slot - 2, feedback.slot >= 5)
            assert feedback.ack == (feedback.sent and feedback.heard)
            assert (feedback.outcome == UNHEARD) == (not feedback.heard)
            assert (feedback.decoded[0] == 0) == feedback.ack
            self.missed += not feedback.heard

        def metrics(self):
            return {"missed": self.missed}

    node = {"mac": Spy, "arrival": 1.0, "buffer": 9}
    seen = []
    scenario = {"nodes": [node], "radio": "model", "slots": 1002, "feedback": {"loss": 0.3, "delay": 2}}
    testbed.run(scenario, store=False, theory=False, watch=seen.append)
    assert seen[0].tally.agent_metrics[0, 0]["missed"] == pytest.approx(300, abs=4 * math.sqrt(210))


def test_the_loop_that_drops_unused_steps_gives_the_record_of_the_whole_one():
    queued = {"mac": "power-aloha", "q_retry": 0.3, "arrival": 0.2, "buffer": 3, "count": 3}
    plain, tracked = (
        run([queued | more, *MIX[1:]], slots=2000).record.select(MAC_COLUMNS)
        for more in ({}, {"deadline": 10**6})
    )
    assert plain.to_pydict() == tracked.to_pydict()


@settings(max_examples=15, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([0, 0.1, 0.6, 1]), st.integers(0, 7), st.integers(0, 2**40))
def test_both_loops_agree_and_deliver_each_decoded_packet_once(loss, delay, seed):
    more = {"feedback": {"loss": loss, "delay": delay}, "seed": seed, "slots": 200, "replicas": 2}
    compiled, plain = (rows(run(MIX, r, link={"success": [0.9, 0.4]}, **more)) for r in (COMPILED, PLAIN))
    assert compiled == plain
    had = set()
    for row in compiled:
        for node, packet, delivered, repeat in zip(
            *(row[name] for name in ("senders", "packets", "delivered", "repeats")), strict=True
        ):
            if delivered or repeat:
                assert repeat == ((row["replica"], node, packet) in had)
                had.add((row["replica"], node, packet))
    assert had


def test_loopback_gives_the_record_of_the_model():
    more = {"feedback": {"loss": 0.2, "delay": 3}, "slots": 200, "replicas": 2}
    model, loopback = (rows(run(MIX, r, **more)) for r in (COMPILED, {"kind": "loopback", "snr_db": 30}))
    assert any(any(row["repeats"]) for row in model)
    assert model == [{name: row[name] for name in model[0]} for row in loopback]


#: For the protocols that have required parameters.
VALUES = {
    "q": 0.3, "q_retry": 0.3, "frame": 10, "assigned": [1], "window": 3, "null_actions": 3, "reset_window": 5,
    "threshold": 1,
}  # fmt: skip


@pytest.mark.parametrize("feedback", [{"loss": 0.3}, {"delay": 2}], ids=["loss", "delay"])
@pytest.mark.parametrize("mac", BUILT_IN)
def test_every_protocol_runs_with_imperfect_feedback_or_says_why_not(mac, feedback):
    fields = parameter_model(agent_class(mac)).model_fields
    node = {name: VALUES[name] for name, field in fields.items() if field.is_required()}
    nodes = [node | {"mac": mac, "count": 1 if "assigned" in node else 2}]
    more = {"slots": 600, "feedback": feedback}
    try:
        plain = run(nodes, PLAIN, **more)
    except InputError as error:
        assert re.search(r"feedback\.(loss|delay).*: (\S+ ){4}", str(error)), error
        return
    assert any(any(row["delivered"]) or row["late_senders"] for row in rows(plain)[400:])
    assert rows(run(nodes, "model", **more)) == rows(plain)
