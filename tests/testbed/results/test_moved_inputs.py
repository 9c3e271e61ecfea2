"""A run resumes and a sweep grows after the project's folder has moved, unless an input has changed."""

import json
import os
import shutil
from pathlib import Path

import pytest

import testbed
from nodes.errors import InputError, RunError
from testbed.studies.sweeps import runner
from testbed.studies.sweeps.point import run_point

AGENT = """\
import os
from testbed import Agent, transmit
from moved_helper import FAILING

class Own(Agent):
    def act(self, turn):
        if turn.slot == FAILING and os.environ.get("FAIL"):
            raise KeyError
        return transmit()
"""
NODE = {"name": "a", "mac": "agents/own.py:Own", "arrival": {"file": "data/trace.csv"}}


@pytest.fixture(autouse=True)
def project(monkeypatch):
    """A lone node that sends each of three packets when it arrives, in 10 slots."""
    files = {
        "agents/own.py": AGENT,
        "agents/moved_helper.py": "FAILING = 5\n",
        "data/trace.csv": "slot\n1\n4\n7\n",
        "s.yaml": json.dumps({"radio": "model", "slots": 10, "nodes": [NODE]}),
    }
    for name, text in files.items():
        Path("old", name).parent.mkdir(parents=True, exist_ok=True)
        Path("old", name).write_text(text)
    monkeypatch.chdir("old")


@pytest.fixture
def stopped(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RunError, match="slot 5"):
        patch.setenv("FAIL", "1")
        testbed.run("s.yaml", out="runs/r")
    os.chdir("..")


@pytest.fixture
def ran(monkeypatch):
    """Runs a sweep's points in this process, and lists their numbers."""
    points = []

    def run_here(tasks, jobs):
        for task in tasks:
            points.append(task["point"])
            yield json.loads(run_point(json.dumps(task)))

    monkeypatch.setattr(runner, "run_locally", run_here)
    return points


def move():
    os.chdir("..")
    os.renames("old", "deeper/new")
    os.chdir("deeper/new")


def test_a_moved_run_resumes(stopped, cli):
    os.renames("old", "deeper/new")
    assert json.loads(cli("run", "--resume", "deeper/new/runs/r", "--json").stdout)["throughput"] == 0.3


@pytest.mark.slow
def test_node_processes_find_a_moved_module_that_was_beside_the_scenario(cli):
    nodes = [NODE | {"mac": "own:Own", "arrival": {"file": "../data/trace.csv"}}]
    Path("agents/s.yaml").write_text(json.dumps({"radio": "loopback", "slots": 10, "nodes": nodes}))
    cli("run", "agents/s.yaml", "--out", "r", code=1, env=os.environ | {"FAIL": "1"})
    move()
    assert json.loads(cli("run", "--resume", "r", "--json").stdout)["throughput"] == 0.3


def test_a_copied_run_resumes_after_the_original_was_edited(stopped):
    shutil.copytree("old", "new")
    Path("old/data/trace.csv").write_text("slot\n1\n4\n")
    Path("old/agents/own.py").write_text("raise SystemExit")
    assert testbed.run("new/runs/r", resume=True, theory=False).summary["throughput"] == 0.3


@pytest.mark.parametrize("file", ["agents/own.py", "agents/moved_helper.py", "data/trace.csv"])
def test_a_moved_run_with_an_edited_input_is_refused(stopped, file):
    os.rename("old", "new")
    Path("new", file).write_text(Path("new", file).read_text() + "9\n")
    with pytest.raises(InputError, match=f"{file}.* (has changed|is gone)"):
        testbed.run("new/runs/r", resume=True)


@pytest.mark.parametrize("out", ["out", None])
def test_a_moved_sweep_is_found_again_and_grows(ran, out):
    first = testbed.sweep("s.yaml", {"slots": [10]}, out=out, plot=None)
    move()
    assert testbed.sweep("s.yaml", {"slots": [10]}, out=out, plot=None).path == first.path
    grown = testbed.sweep("s.yaml", {"slots": [10, 20]}, out=out, plot=None)
    assert ran == [0, 1]
    assert grown.table["throughput"].to_pylist() == [0.3, 0.15]


def test_a_moved_sweep_with_an_edited_varied_file_is_refused(ran):
    Path("data/other.csv").write_text("slot\n2\n")
    vary = {"a.arrival": [{"file": "data/other.csv"}]}
    testbed.sweep("s.yaml", vary, out="out", plot=None)
    move()
    testbed.sweep("s.yaml", vary, out="out", plot=None)
    Path("data/other.csv").write_text("slot\n3\n")
    with pytest.raises(InputError, match="contents of the files"):
        testbed.sweep("s.yaml", vary, out="out", plot=None)


def test_a_trace_serves_groups_of_several_sizes(ran):
    testbed.sweep("s.yaml", {"a.count": [1, 2]}, out="out", plot=None)
    grown = testbed.sweep("s.yaml", {"a.count": [1, 2, 3]}, out="out", plot=None)
    assert ran == [0, 1, 2]
    assert grown.table["throughput"].to_pylist() == [0.3, 0.0, 0.0]
