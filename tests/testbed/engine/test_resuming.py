"""A resumed run equals an unbroken one, or is refused and left as it was."""

import json
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import testbed
from nodes.errors import InputError, RunError
from testbed.results.lock import FolderLock

pytestmark = pytest.mark.filterwarnings("ignore:.* has no effect")

PLAIN = {"kind": "model", "compiled": False}
NODES = [
    {"name": "eb", "mac": "eb-aloha", "window": 4, "count": 2},
    {"name": "light", "mac": "q-aloha", "q": 0.4, "arrival": 0.2, "buffer": 3, "join": 5, "trace": "q"},
]
LEARNER = [{"mac": "tdma", "frame": 5, "assigned": [1, 3]}, {"mac": "dlma"}]
OWN = """\
import os
from nodes.mac.agent import SILENT, Agent, transmit

class Own(Agent):
    def act(self, turn):
        if turn.slot == int(os.environ.get("FAIL_AT", -1)):
            raise KeyError
        return transmit() if turn.slot % 2 or turn.slot == int(os.environ.get("EXTRA_AT", -1)) else SILENT
"""


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr("testbed.engine.collector._BLOCK_SECONDS", 0.0)
    monkeypatch.setattr("testbed.radios.model.compiled._MAX_BLOCK_SLOTS", 37)


def stopped(scenario, after, **options):
    """The run, after a Ctrl-C that came once it had `after` slots."""

    def watch(progress):
        if progress.tally.done.sum() >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        testbed.run(scenario, watch=watch, **options)
    assert not caught.value.run.summary["complete"]
    return caught.value.run


def resume(folder="run", **options):
    return testbed.run(folder, resume=True, theory=False, **options)


def files(folder="run"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_same(resumed, unbroken):
    resumed = testbed.load_run(resumed.path)
    assert resumed.summary == unbroken.summary
    assert not unbroken.has_record or resumed.record.equals(unbroken.record)
    assert resumed.artifacts.keys() == unbroken.artifacts.keys()
    assert all(resumed.artifacts[name] == file for name, file in unbroken.artifacts.items())


def assert_refused(words):
    before = files()
    with pytest.raises(InputError, match=f"cannot resume run: .*{words}"):
        resume()
    assert files() == before


@pytest.mark.parametrize("record", ["slots", "summary"])
@pytest.mark.parametrize("radio", ["model", PLAIN], ids=["compiled", "plain"])
def test_a_run_that_stops_twice_equals_an_unbroken_one(radio, record, monkeypatch):
    scenario = {"radio": radio, "record": record, "nodes": NODES, "slots": 100, "replicas": 3, "warmup": 10}
    scenario |= {"link": {"success": [0.8, 0.3]}, "fairness_window": 20}
    stopped(scenario, 50, out="run")
    monkeypatch.setattr("testbed.radios.model.compiled._MAX_BLOCK_SLOTS", 23)  # so that one is cut in two
    stopped("run", 160, resume=True)
    run = resume()
    assert_same(run, testbed.run(scenario, theory=False))
    assert len(run.provenance["resumed"]) == 2


def test_the_loopback_air_and_its_recording_go_on_where_they_were():
    radio = {"kind": "loopback", "snr_db": 14, "fading": "rayleigh"}
    scenario = {"radio": radio, "nodes": NODES + LEARNER, "slots": 100, "replicas": 2}
    scenario["coordinator"] = {"processes": 0}
    stopped(scenario, 121, out="run", record_iq=True)
    with open("run/iq.sigmf-data", "ab") as data, open("run/iq.sigmf-meta", "r+b") as meta:
        data.write(bytes(1001))  # as after kill -9: samples beyond the record, and an annotation half written
        meta.seek(-4, 2)
        meta.write(b',\n{"core:sample_st')
    run, unbroken = resume(), testbed.run(scenario, record_iq=True, theory=False)
    assert_same(run, unbroken)
    for name in ("iq.sigmf-data", "iq.sigmf-meta"):
        assert (run.path / name).read_bytes() == (unbroken.path / name).read_bytes()


def test_a_record_that_is_a_save_ahead_of_the_summary_counts():
    scenario = {"radio": PLAIN, "nodes": NODES, "slots": 100}
    stopped(scenario, 20, out="earlier")
    stopped(scenario, 60, out="run")
    for name in ("summary.json", "timeline.npz"):
        shutil.copy(f"earlier/{name}", "run")
    run = resume()
    assert run.provenance["resumed"][0]["after_slots"] == 60
    assert_same(run, testbed.run(scenario, theory=False))


def test_weights_are_saved_as_the_run_goes_and_when_it_stops(monkeypatch):
    scenario = {"radio": "model", "nodes": LEARNER, "slots": 300}
    assert list(stopped(scenario, 200, out="run").artifacts) == ["dlma.weights.npz"]
    assert_same(resume(), testbed.run(scenario, theory=False))
    monkeypatch.setattr("testbed.engine.collector._ARTIFACT_SECONDS", 0.0)
    seen = []
    testbed.run(
        scenario, slots=3, out="live", theory=False, watch=lambda _: seen.extend(files("live/agents"))
    )
    assert seen


@pytest.fixture
def own(monkeypatch):
    """Runs a scenario with an agent of the user's, until it raises in slot 20."""

    def run(**keys):
        Path("own.py").write_text(OWN)
        with monkeypatch.context() as patch, pytest.raises(RunError, match="slot 20"):
            patch.setenv("FAIL_AT", "20")
            testbed.run({"radio": "model", "nodes": [{"name": "a", "mac": "own.py:Own"}]} | keys, out="run")

    return run


@pytest.mark.parametrize(
    ("record", "words"),
    [("slots", "in slot 8 of replica 0, a sent a packet .* where it had kept silent"), ("summary", "totals")],
)
def test_an_agent_that_acts_otherwise_is_refused(own, monkeypatch, record, words):
    own(record=record)
    monkeypatch.setenv("EXTRA_AT", "8")
    assert_refused(words)


def test_a_compiled_run_that_comes_out_otherwise_is_refused():
    stopped({"radio": "model", "nodes": NODES, "slots": 100}, 50, out="run")
    path = Path("run/scenario.yaml")
    path.write_text(path.read_text().replace("seed: 1", "seed: 2"))
    assert_refused("came out differently")


def test_a_run_on_air_without_a_record_is_refused(own):
    own(record="summary")
    scenario = testbed.load_run("run").scenario | {"radio": "pluto-emulated"}
    Path("run/scenario.yaml").write_text(json.dumps(scenario))
    assert_refused("no per-slot record .* cannot be repeated")


def test_ctrl_c_during_the_replay_changes_nothing(own, monkeypatch):
    own()
    before = files()
    monkeypatch.setattr("testbed.engine.session.deviation", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as caught:
        resume()
    assert files() == before and caught.value.run.summary["slots"] == 20


def test_a_changed_agent_file_is_refused(own):
    own()
    Path("own.py").write_text(OWN + "# changed\n")
    assert_refused("own.py has changed")


def test_a_run_has_one_writer(own):
    own(slots=30)
    lock = FolderLock(Path("run"))
    assert_refused("another process")
    lock.release()
    assert resume().summary["slots"] == 30
    assert_refused("it is complete")

    def intrude(progress):
        with pytest.raises(InputError, match="another process"):
            resume("live")

    testbed.run({"radio": PLAIN, "nodes": NODES, "slots": 2}, out="live", theory=False, watch=intrude)


def test_a_resumed_run_takes_no_changes(own, cli):
    own()
    with pytest.raises(InputError, match="keeps its scenario"):
        resume(slots=50)
    assert "keeps its scenario" in cli("run", "--resume", "run", "--seed", 0, code=2).stderr


def test_a_run_of_release_1_goes_on():
    shutil.copytree(Path(__file__).parents[2] / "released" / "1" / "run", "run")
    before = testbed.load_run("run")
    rows, packets = before.record, testbed.decode("run/iq.sigmf-meta")
    Path("run/summary.json").write_text(json.dumps(before.summary | {"complete": False}))
    path, slots = Path("run/scenario.yaml"), before.scenario["slots"]
    path.write_text(path.read_text().replace(f"\nslots: {slots}\n", f"\nslots: {slots + 10}\n"))
    run = resume()
    assert run.summary["complete"] and run.summary["slots"] == slots + 10
    assert [row for row in run.record.to_pylist() if row["slot"] < slots] == rows.to_pylist()
    assert testbed.decode("run/iq.sigmf-meta")[: len(packets)] == packets


@pytest.mark.slow
def test_on_emulated_plutos_the_learning_is_intact(needs_libiio):
    """The weights equal those of a learner that was given the whole record's feedback in one go."""
    from nodes.runtime.host import StationHost
    from testbed.engine.recorded_slots import RecordReader

    scenario = {"radio": "pluto-emulated", "nodes": LEARNER, "slots": 60, "replicas": 4}
    stopped(scenario, 180, out="run")
    run = resume()
    run_network = testbed.load_scenario(scenario).network
    host = StationHost(run_network, [0, 1], 4)
    rows = [row for row in run.record.to_pylist() if row["void"] is None]
    assert len(rows) == 240
    assert host.replay(map(RecordReader(run_network).read, rows)) is None
    assert len(run.artifacts) == 4 and run.artifacts == host.artifacts()


@pytest.mark.slow
@pytest.mark.parametrize(("radio", "slots"), [("model", 80_000), ("loopback", 10_000)])
def test_kill_9_at_a_random_moment(cli, testbed_command, radio, slots):
    Path("s.yaml").write_text(json.dumps({"radio": radio, "nodes": LEARNER, "slots": slots}))
    with subprocess.Popen([*testbed_command, "run", "s.yaml", "--out", "run"]) as process:
        while process.poll() is None and not any(Path("run").glob("record/*.parquet")):
            time.sleep(0.05)
        time.sleep(random.Random(radio).uniform(0, 0.5))
        process.kill()
    if testbed.load_run("run").summary["complete"]:
        pytest.skip("this machine ended the run before it could be killed")
    assert "replaying" in cli("run", "--resume", "run").stderr
    assert_same(testbed.load_run("run"), testbed.run("s.yaml"))
