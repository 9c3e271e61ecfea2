"""Lost and late feedback in a session: several slots in flight, void slots, replays and RL."""

import random
from collections import deque

import numpy as np
import pytest

import testbed
from nodes.runtime.host import StationHost
from nodes.wire.messages import Step
from testbed.engine.hosts import control_channel
from testbed.engine.recorded_slots import RecordReader
from testbed.engine.session import Session
from testbed.radios.model.interpreted import InterpretedMedium
from testbed.results.record import from_table, to_table
from testbed.results.slots import SlotResult, block_from_results
from testbed.results.tally import Tally
from testbed.rl import ParallelMacEnv

PLAIN = {"kind": "model", "compiled": False}
SCENARIO = {
    "radio": PLAIN,
    "slots": 300,
    "feedback": {"loss": 0.2, "delay": 5},
    "nodes": [
        {"name": "eb", "mac": "eb-aloha", "window": 3, "count": 2},
        {"name": "light", "mac": "q-aloha", "q": 0.4, "arrival": 0.3, "buffer": 5, "deadline": 12},
    ],
}


class Pipeline(InterpretedMedium):
    """As on a streaming radio, stations act when a slot begins, and some slots turn out void."""

    depth = 32

    def __init__(self, scenario):
        super().__init__(scenario)
        self.flights, self.deepest, self.random = deque(), 0, random.Random(1)

    def begin(self, replica, slot, previous, forced):
        self.flights.append(self.hosts.step(Step(replica, slot, previous, dict(forced))))
        self.deepest = max(self.deepest, len(self.flights))

    def finish(self):
        report = self.flights.popleft()
        if self.random.random() < 0.2:
            return SlotResult(report.replica, report.slot, [report], None, "late")
        heard = self._hear(report.replica, report.slot, report.sends)
        return SlotResult(report.replica, report.slot, [report], heard)


def counted_rows(results, scenario, tally=None):
    (tally or Tally(scenario)).add(block := block_from_results(list(results), scenario))
    rows = to_table(block, []).to_pylist()
    return sorted((row for row in rows if not row["void"]), key=lambda row: row["replica"])


def unbroken_rows(scenario):
    rows = testbed.run(scenario, store=False, theory=False).record.to_pylist()
    return sorted(rows, key=lambda row: row["replica"])


@pytest.mark.parametrize("replicas", [1, 3])
def test_void_slots_among_several_in_flight_leave_the_record_as_it_was(replicas):
    scenario = testbed.load_scenario(SCENARIO, {"replicas": replicas})
    with Session(scenario) as session:
        session.medium = medium = Pipeline(scenario)
        session.hosts = control_channel(medium.hosts, scenario)
        results = list(session.results())
    assert medium.deepest == 6 * replicas
    assert sum(result.void is not None for result in results) > 40 * replicas
    assert counted_rows(results, scenario) == unbroken_rows(scenario)


class Restarting:
    """Hosts whose stations are replaced every 25 slots by new ones, which must catch up."""

    def __init__(self, medium, scenario):
        self.medium, self.scenario, self.slots, self.restarts = medium, scenario, [], 0
        self.remember, self.remembers = self.slots.append, True

    @property
    def behind(self):
        return len(self.slots) // 25 > self.restarts

    def catch_up(self):
        assert not self.medium.flights
        self.restarts += 1
        self.medium.hosts = StationHost(self.scenario.network, range(3), self.scenario.replicas)
        assert self.medium.hosts.replay(self.slots) is None

    def conclude(self, slot, broadcasts):
        self.medium.hosts.conclude(slot, broadcasts)

    def close(self):
        pass


@pytest.mark.parametrize("replicas", [1, 2])
def test_stations_catch_up_while_slots_are_void_and_in_flight(replicas):
    scenario = testbed.load_scenario(SCENARIO, {"replicas": replicas})
    with Session(scenario) as session:
        session.medium = Pipeline(scenario)
        session.hosts = Restarting(session.medium, scenario)
        assert counted_rows(session.results(), scenario) == unbroken_rows(scenario)
        assert session.hosts.restarts == 12 * replicas


@pytest.mark.parametrize("stop", [3, 140])
def test_a_replay_with_nothing_on_the_air_restores_the_packets_in_flight(stop):
    """A radio in real time resumes in this way."""
    scenario = testbed.load_scenario(SCENARIO)
    record, tally = testbed.run(scenario, store=False, theory=False).record, Tally(scenario)
    rows = record.to_pylist()
    tally.add(from_table(record[:stop], []))
    with Session(scenario) as session:
        played = map(RecordReader(session.scenario.network).read, rows[:stop])
        assert session.hosts.replay(map(session._count_again, played)) is None
        assert counted_rows(session.results(), scenario, tally) == rows[stop:]


@pytest.mark.parametrize("radio", ["model", PLAIN], ids=["compiled", "plain"])
def test_a_resumed_run_equals_an_unbroken_one(radio, monkeypatch):
    monkeypatch.setattr("testbed.engine.collector._BLOCK_SECONDS", 0.0)
    scenario = SCENARIO | {"radio": radio, "slots": 60, "replicas": 3}

    def watch(progress):
        if progress.tally.done.sum() >= 50:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        testbed.run(scenario, out="run", watch=watch)
    assert len(testbed.load_run("run").record) < 180
    resumed, unbroken = testbed.run("run", resume=True), testbed.run(scenario)
    assert resumed.summary == unbroken.summary
    assert unbroken.record.sort_by("replica").equals(resumed.record.sort_by("replica"))


def test_an_environment_shows_a_slot_when_and_if_its_feedback_arrives():
    scenario = SCENARIO | {"nodes": [{"name": "me", "mac": "q-aloha", "q": 1.0}], "slots": 80, "seed": 5}
    env = ParallelMacEnv(scenario, history=1)
    env.reset(seed=5)
    steps = [env.step({"me": 1}) for _ in range(80)]
    seen = np.array([step[0]["me"] for step in steps])
    heard = [step[4]["me"]["heard"] for step in steps]
    assert not seen[:5].any()
    assert seen[5:].tolist() == [[0.5, -1.0 if flag else 0.0, 0.0] for flag in heard[5:]]
    # A missed ACK makes the node repeat that packet in the next slot, for no reward.
    rewards = [step[1]["me"] for step in steps]
    assert rewards[6:] == [float(flag) for flag in heard[5:-1]]
    assert rewards == [sum(row["delivered"]) for row in unbroken_rows(scenario)]
    assert 0 < sum(heard) < 75


@pytest.mark.slow
@pytest.mark.usefixtures("needs_libiio")
def test_one_replica_on_emulated_plutos_gives_the_record_of_the_model():
    scenario = SCENARIO | {"feedback": {"loss": 0.2, "delay": 20}, "nodes": SCENARIO["nodes"][1:]}
    run = testbed.run(scenario | {"radio": {"kind": "pluto-emulated", "frequency": 2.4e9}}, theory=False)
    rows, model = [row for row in run.record.to_pylist() if not row["void"]], unbroken_rows(scenario)
    assert [{name: row[name] for name in model[0]} for row in rows] == model
