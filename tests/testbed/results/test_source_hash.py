"""sdr-testbed's own source is part of the identity of a run and of a sweep."""

import json
import os
import shutil
from pathlib import Path

import pytest

import testbed
from nodes.errors import InputError
from testbed.results import provenance
from testbed.studies.sweeps import plan, runner
from testbed.studies.sweeps.point import run_point

ROOT = Path(testbed.__file__).parents[1]
LONE = {
    "slots": 10,
    "radio": {"kind": "model", "compiled": False},
    "nodes": [{"name": "a", "mac": "q-aloha", "q": 1}],
}
NEVER_SENDS = "\nQAloha.act = lambda self, turn: 0\n"


@pytest.fixture
def clone():
    for package in ("analysis", "nodes", "testbed"):
        shutil.copytree(ROOT / package, f"clone/{package}", ignore=shutil.ignore_patterns("__pycache__"))
    return Path("clone").resolve()


def append(file, text):
    file.write_text(file.read_text() + text)


def test_the_hash_follows_a_protocol_but_not_the_folder_or_a_report(clone, monkeypatch):
    ours = provenance.source_hash()
    monkeypatch.setattr(provenance, "_ROOT", clone)
    append(clone / "testbed/reporting/tables.py", "\n")
    assert provenance.source_hash() == ours
    append(clone / "nodes/mac/tdma.py", "\n")
    assert provenance.source_hash() != ours


@pytest.mark.slow
def test_a_sweep_takes_no_points_from_before_an_edit_of_a_protocol(clone, cli):
    def sweep(*options, code=0):
        environment = os.environ | {"PYTHONPATH": str(clone)}
        return cli("sweep", "s.yaml", "--jobs", 1, "--json", *options, code=code, env=environment)

    Path("s.yaml").write_text(json.dumps(LONE))
    first = json.loads(sweep("--vary", "slots=10").stdout)
    assert first["rows"][0]["throughput"] == 1
    append(clone / "nodes/mac/q_aloha.py", NEVER_SENDS)
    assert "own source has changed" in sweep("--vary", "slots=10,20", "--out", first["path"], code=2).stderr
    assert [row["throughput"] for row in json.loads(sweep("--vary", "slots=10,20").stdout)["rows"]] == [0, 0]


def test_points_of_other_source_stay_out_of_the_table(monkeypatch):
    monkeypatch.setattr(
        runner, "run_locally", lambda tasks, _: (json.loads(run_point(json.dumps(task))) for task in tasks)
    )
    first = testbed.sweep(LONE, seeds=2, plot=None)
    assert first.failed == 0
    monkeypatch.setattr(plan, "source_hash", lambda: "edited")
    with pytest.raises(InputError, match="own source has changed"):
        testbed.sweep(LONE, seeds=3, out=first.path, plot=None)
    errors = testbed.sweep(LONE, seeds=3, plot=None).table["error"].to_pylist()
    assert ["own source is not as it was" in error for error in errors] == [True] * 3


def test_a_run_resumes_after_an_edit_only_if_the_replay_agrees(monkeypatch, caplog):
    def stop(progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        testbed.run(LONE, out="run", watch=stop)
    monkeypatch.setattr(provenance, "loaded_source_hash", lambda: "edited")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="own source has changed"):
        patch.setattr("nodes.mac.q_aloha.QAloha.act", lambda self, turn: 0)
        testbed.run("run", resume=True)
    run = testbed.run("run", resume=True, theory=False)
    assert "own source has changed" in caplog.text
    assert run.provenance["resumed"][0]["source_sha256"] == "edited" != run.provenance["source_sha256"]
