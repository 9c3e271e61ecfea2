"""A point that makes no progress fails alone. The agents move the sweep's clock, so no test races it."""

import json
from pathlib import Path

import pytest

import testbed
from nodes.errors import InputError
from testbed.studies.sweeps import pool

AGENT = """\
import time
from dataclasses import dataclass
from testbed import Agent, transmit

def spend(seconds):
    time.sleep(0.3)  # over a block's time, so that each slot is reported
    with open("clock", "ab") as clock:
        clock.write(bytes(seconds))

@dataclass
class Own(Agent):
    pace: str = "quick"

    def act(self, turn):
        if self.pace == "slow":
            spend(30)
        while self.pace == "stuck":
            spend(50)
        return transmit()
"""
SCENARIO = {"radio": "model", "slots": 6, "nodes": [{"name": "a", "mac": "own.py:Own"}]}


@pytest.fixture(autouse=True)
def _clock(monkeypatch):
    Path("own.py").write_text(AGENT)
    Path("clock").touch()
    monkeypatch.setattr(pool, "monotonic", lambda: Path("clock").stat().st_size)
    monkeypatch.setattr(pool, "GRACE_SECONDS", 300)


def test_a_stuck_point_fails_and_a_long_one_does_not():
    result = testbed.sweep(SCENARIO, {"a.pace": ["stuck", "slow"]}, jobs=1, plot=None)
    stuck, slow = result.table.to_pylist()
    assert "no progress for 120 s; Own.act of a had not returned" in stuck["error"]
    assert (slow["error"], slow["throughput"]) == (None, 1.0)


@pytest.mark.slow
def test_a_point_of_a_cluster_is_stopped_too():
    scenario = testbed.load_scenario(SCENARIO, {"a.pace": "stuck"}).to_dict()
    task = {"point": 3, "scenario": scenario, "theory": False, "user_code": None, "stall_timeout_s": 70}
    assert "no progress for 70 s" in json.loads(pool.run_in_child(json.dumps(task)))["error"]


@pytest.mark.slow
def test_the_command_takes_the_limit_and_names_the_point(cli):
    Path("s.yaml").write_text(json.dumps(SCENARIO))
    done = cli("sweep", "s.yaml", "--vary", "a.pace=stuck", "--stall-timeout", 0.5, code=1)
    assert "Point 0 (a.pace=stuck, seed=1): no progress for" in done.stderr


@pytest.mark.parametrize("seconds", [0, -1, float("nan")])
def test_the_limit_must_be_positive(seconds):
    with pytest.raises(InputError, match="use more than 0"):
        testbed.sweep(SCENARIO, seeds=2, stall_timeout_s=seconds)
