"""Replicas run on several threads, and nothing that a user sees depends on how many."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import testbed
from nodes.errors import RunError
from nodes.threads import core_count, one_thread_environment, thread_count
from testbed.radios.model.ahead import work_ahead

OWN = """\
from dataclasses import dataclass
from nodes.mac.agent import SILENT, Agent, state, transmit
from nodes.mac.streams import uniform

@dataclass
class Own(Agent):
    compiled = True
    failing: int = -1
    replica: int = state(0)
    sent: int = state(0)

    def setup(self, context):
        self.replica = context.replica

    def act(self, turn):
        if turn.slot == 120 and 0 <= self.failing <= self.replica:
            raise ValueError("tired", turn.slot)
        if uniform(self) < 0.2:
            self.sent += 1
            return transmit()
        return SILENT

    def metrics(self):
        return {"sent": self.sent}

    def artifacts(self):
        return {"txt": str(self.sent).encode()}
"""


@pytest.fixture(params=["slots", "summary"])
def scenario(request, monkeypatch):
    monkeypatch.setattr("testbed.radios.model.compiled._MAX_BLOCK_SLOTS", 37)
    monkeypatch.setattr("testbed.radios.model.compiled._MAX_TURNS", 3)
    Path("own.py").write_text(OWN)
    nodes = [{"name": "own", "mac": "own.py:Own"}, {"mac": "q-aloha", "q": 0.4, "arrival": 0.2, "buffer": 3}]
    return {
        "radio": {"kind": "model", "compiled": True},
        "record": request.param,
        "channels": [{"name": "a", "capacity": 0.7}],
        "nodes": nodes,
        **{"slots": 200, "replicas": 5, "warmup": 10, "fairness_window": 20},
    }


def seen(run):
    return run.summary, run.has_record and run.record.to_pydict(), dict(run.artifacts)


def test_progress_ctrl_c_and_resuming_do_not_depend_on_the_threads(scenario, monkeypatch):
    def story(threads, resuming_threads):
        steps = []

        def watch(progress):
            steps.append(progress.tally.done.tolist())
            if len(steps) == 14:
                raise KeyboardInterrupt

        monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
        with pytest.raises(KeyboardInterrupt) as caught:
            testbed.run(scenario, watch=watch, theory=False)
        stopped = seen(caught.value.run)
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(resuming_threads))
        resumed = testbed.run(caught.value.run.path, resume=True, watch=watch, theory=False)
        return steps, stopped, seen(resumed)

    alone = story(1, 1)
    assert story(2, 4) == story(4, 1) == alone
    assert alone[2] == seen(testbed.run(scenario, theory=False))
    plain = testbed.run(scenario, {"radio.compiled": False}, theory=False)
    assert alone[2][2] == dict(plain.artifacts) and alone[2][0]["metrics"] == plain.summary["metrics"]


def test_a_failure_comes_after_the_same_slots(scenario, monkeypatch):
    def story(threads):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
        with pytest.raises(RunError, match=r"own failed in slot 120: ValueError: .*tired.*120") as caught:
            testbed.run(scenario, {"own.failing": 1})
        return seen(caught.value.run)

    assert story(1) == story(4)


def test_iterators_advance_at_the_same_time():
    together = threading.Barrier(3, timeout=60)

    def job(number):
        together.wait()
        yield number

    assert list(work_ahead(map(job, range(3)), 1, 3, 10)) == [0, 1, 2]


def test_threads_work_ahead_no_further_than_the_room():
    made = []

    def job():
        for number in range(300):
            made.append(number)
            yield number

    room, threads = 5, 3
    for taken, _ in enumerate(work_ahead([job() for _ in range(4)], 1, threads, room), 1):
        assert len(made) <= taken + room + 1
    assert len(made) == taken == 1200


def test_closing_waits_for_the_items_that_are_being_made():
    begun, ended = [], []

    def job():
        while True:
            begun.append(time.sleep(0.01))
            yield ended.append(time.sleep(0.01))

    with closing(work_ahead([job(), job()], 2, 2, 4)) as items:
        next(items)
    assert len(begun) == len(ended) >= 2


def test_every_core_is_used_except_in_a_sweeps_process_or_a_workers_thread(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "environ", one_thread_environment())  # as the command sets it
    assert thread_count() == core_count()
    os.environ["NUMBA_NUM_THREADS"] = "7"
    with ThreadPoolExecutor(1) as pool:
        assert (thread_count(), pool.submit(thread_count).result()) == (7, 1)
    code = "from nodes.threads import thread_count; print(thread_count())"
    environment = one_thread_environment(insist=True)
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "1\n"
