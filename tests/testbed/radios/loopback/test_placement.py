"""Loopback nodes in the calling process, and batches of replicas when a process is lost."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import testbed
from nodes.errors import RunError
from nodes.mac.agent import SILENT, Agent, transmit
from testbed.engine.session import Session
from testbed.rl import MacEnv
from testbed.studies.sweeps.point import run_point

HERE = {"coordinator": {"processes": 0}}
NODES = [{"name": "a", "mac": "q-aloha", "q": 0.3}, {"name": "b", "mac": "eb-aloha", "window": 2}]


@pytest.fixture
def no_processes(monkeypatch):
    def refuse(*_):
        raise RunError("a process was started")

    monkeypatch.setattr("testbed.engine.coordinator.launcher.Launcher.start", refuse)


@dataclass
class Counter(Agent):
    acks: int = 0

    def act(self, turn):
        return transmit() if turn.slot % 2 else SILENT

    def observe(self, feedback):
        self.acks += feedback.ack

    def artifacts(self):
        return {"txt": f"{self.acks} in {os.getpid()}".encode()}


def test_a_class_runs_here_and_its_files_follow_the_last_feedback(no_processes):
    run = testbed.run(HERE | {"slots": 10, "nodes": [{"name": "c", "mac": Counter}]}, theory=False)
    assert dict(run.artifacts) == {"c.txt": f"5 in {os.getpid()}".encode()}


def test_a_resumed_run_and_its_recording_equal_an_unbroken_one(no_processes, monkeypatch):
    def interrupt(progress):
        if progress.tally.done.sum() >= 31:
            raise KeyboardInterrupt

    monkeypatch.setattr("testbed.engine.collector._BLOCK_SECONDS", 0.0)
    scenario = HERE | {"slots": 25, "replicas": 2, "nodes": NODES, "radio": {"kind": "loopback", "snr_db": 4}}
    with pytest.raises(KeyboardInterrupt):
        testbed.run(scenario, out="run", record_iq=True, watch=interrupt)
    runs = testbed.run("run", resume=True, theory=False), testbed.run(scenario, record_iq=True, theory=False)
    assert runs[0].record.equals(runs[1].record)
    assert len({(run.path / "iq.sigmf-data").read_bytes() for run in runs}) == 1


def point(scenario):
    task = {"point": 0, "scenario": scenario, "theory": False, "input_sha256": {}, "user_code": None}
    if error := json.loads(run_point(json.dumps(task)))["error"]:
        raise RunError(error)


def episode(scenario):
    with contextlib.closing(MacEnv(scenario, "a")) as env:
        env.reset(seed=1)
        env.step(1)


def calibration(scenario):
    testbed.calibrate(scenario, trials=10)


@pytest.mark.parametrize("use", [point, episode, calibration])
def test_studies_start_no_process_unless_told_to(use, no_processes):
    scenario = {"slots": 10, "nodes": NODES}
    use(scenario)
    for told in ({"processes": 1}, {"step_timeout": 5}):
        with pytest.raises(RunError, match="a process was started"):
            use(scenario | {"coordinator": told})


def test_a_plain_run_starts_processes(no_processes):
    with pytest.raises(RunError, match="a process was started"):
        testbed.run({"slots": 10, "nodes": NODES}, store=False)


@pytest.mark.parametrize(("cores", "processes"), [(3, 1), (4, 2)])
def test_a_second_station_process_starts_only_if_it_has_a_core(cores, processes, monkeypatch):
    monkeypatch.setattr("testbed.radios.loopback.placement.core_count", lambda: cores)
    run = testbed.run({"slots": 10, "nodes": NODES}, store=False, theory=False)
    assert run.provenance["radio"]["station_processes"] == processes


@pytest.mark.slow
def test_the_record_does_not_depend_on_the_threads_of_blas():
    """Spread bursts are long enough for BLAS to share out their products."""
    values = {"coordinator.processes": 0, "slots": 20, "warmup": 0}
    code = f"import testbed; print(testbed.run('spreading', {values}, theory=False).record.to_pylist())"
    printed = [
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"OPENBLAS_NUM_THREADS": count}
        )
        for count in "12"
    ]
    assert b"snr_db" in printed[0]
    assert printed[0] == printed[1]


def test_replicas_in_batches_lose_no_slot_when_a_station_and_the_access_point_are_killed(caplog):
    coordinator = {"on_fault": "continue", "processes": 2}
    scenario = testbed.load_scenario(
        {"slots": 10**9, "replicas": 7, "nodes": NODES, "coordinator": coordinator}
    )
    counted, voids, since_missing = [], 0, None
    with Session(scenario) as session:
        hub = session.medium.hosts
        victims = {30: next(peer for peer in hub.stations if peer.nodes == [1]), 60: hub.ap}
        for index, result in enumerate(session.results()):
            if index in victims:
                victims[index].process._process.send_signal(signal.SIGKILL)
            if result.void:
                voids += 1
                continue
            counted.append(result)
            since_missing = (
                0 if result.missing else since_missing if since_missing is None else since_missing + 1
            )
            if voids and (since_missing or 0) > 50:
                break
    for replica in range(7):
        slots = [result.slot for result in counted if result.replica == replica]
        assert slots == list(range(len(slots)))
    assert {tuple(result.missing) for result in counted} == {(), (1,)}
    for result in counted:
        assert {(report.replica, report.slot) for report in result.reports} == {(result.replica, result.slot)}
        senders = [send.node for report in result.reports for send in report.sends]
        assert len(senders) == 2 or [packet.node for packet in result.heard.packets] == senders
    assert "afresh" not in caplog.text


STUCK = """\
import time
from nodes.mac.agent import SILENT, Agent

class Stuck(Agent):
    def setup(self, context):
        self.hangs = context.replica == 2

    def act(self, turn):
        while self.hangs:
            time.sleep(1)
        return SILENT
"""


@pytest.mark.slow
def test_a_hang_within_a_batch_is_noticed_after_the_answers_before_it_have_come():
    Path("stuck.py").write_text(STUCK)
    nodes, coordinator = [{"mac": "stuck.py:Stuck"}], {"step_timeout": 3}
    with Session(
        testbed.load_scenario({"replicas": 8, "nodes": nodes, "coordinator": coordinator})
    ) as session:
        with pytest.raises(RunError, match="gave no answer in 3 s"):
            next(session.results())
        assert [result.replica for result in session.medium._with_access_point] == [0, 1]
