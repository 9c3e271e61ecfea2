import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest

import testbed
from nodes.errors import InputError
from testbed.studies.sweeps import runner
from testbed.studies.sweeps.folder import load_sweep
from testbed.studies.sweeps.plot import sweep_figure
from testbed.studies.sweeps.point import run_point
from testbed.studies.sweeps.runner import sweep

#: Plain Python, which spares every worker the import of Numba.
SMALL = {
    "slots": 200,
    "radio": {"kind": "model", "compiled": False},
    "nodes": [{"name": "aloha", "mac": "q-aloha", "q": 0.1, "count": 2}],
}
GRID = {"aloha.q": [step / 20 for step in range(1, 11)], "aloha.count": [1, 2, 3, 4]}
GRID_OPTIONS = ["--vary", "aloha.q=0.05:0.5:0.05", "--vary", "aloha.count=1:4", "--seeds", "5"]
AGENT = """
import os, time
from dataclasses import dataclass
from testbed import Agent, transmit

@dataclass
class Moody(Agent):
    mood: str = "calm"

    def act(self, turn):
        print("chatter")
        if self.mood == "crash" and not os.path.exists("mended"):
            os._exit(7)
        if self.mood == "raise":
            raise ValueError("not today")
        if self.mood == "hang":
            open("hanging", "w").close()
            time.sleep(600)
        return transmit()
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return sweep(SMALL, GRID, seeds=5, out=tmp_path_factory.mktemp("sweep") / "out", jobs=1)


@pytest.fixture
def moody():
    Path("agent.py").write_text(AGENT)
    scenario = SMALL | {"slots": 3, "nodes": [{"name": "m", "mac": "agent.py:Moody"}]}
    Path("moody.yaml").write_text(json.dumps(scenario))
    return "moody.yaml"


@pytest.fixture
def pools(monkeypatch):
    """Runs the points in this process, and lists each pool's size and tasks."""
    started = []

    def run_here(tasks, jobs):
        started.append((jobs, tasks := list(tasks)))
        for task in tasks:
            on_model = task | {"scenario": task["scenario"] | {"radio": SMALL["radio"]}}
            yield json.loads(run_point(json.dumps(on_model)))

    monkeypatch.setattr(runner, "run_locally", run_here)
    return started


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_row_is_that_points_own_run_beside_theory(unbroken):
    assert (unbroken.points, unbroken.failed, unbroken.complete) == (200, 0, True)
    row = unbroken.table.to_pylist()[137]
    assert (row["aloha.q"], row["aloha.count"], row["seed"]) == (0.35, 4, 3)
    alone = testbed.run(SMALL, {"aloha.q": 0.35, "aloha.count": 4}, seed=3, store=False, theory=False)
    assert row["throughput"] == alone.summary["throughput"] == pytest.approx(row["aloha.throughput"])
    assert row["theory_throughput"] == pytest.approx(4 * 0.35 * 0.65**3)
    assert pq.read_table(unbroken.path / "table.parquet").equals(unbroken.table)
    assert (unbroken.path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_has_a_theory_line_for_each_setting(unbroken):
    axes = sweep_figure(unbroken).axes[0]
    assert len(axes.containers) == 4
    assert list(axes.lines[0].get_ydata()) == pytest.approx(GRID["aloha.q"])  # a lone node's theory


def test_a_killed_sweep_resumes_to_the_same_table(unbroken, cli, testbed_command):
    Path("small.yaml").write_text(json.dumps(SMALL | {"name": "scenario"}))
    # The watcher stops the sweep at exactly half, so that the kill never comes too late.
    script = (
        "import os, signal; from testbed.studies.sweeps.runner import sweep\n"
        f"sweep('small.yaml', {GRID}, seeds=5, out='out', jobs=2, "
        "watch=lambda progress: progress.done == 100 and os.kill(os.getpid(), signal.SIGSTOP))"
    )
    process = psutil.Popen([sys.executable, "-c", script])
    try:
        wait_until(lambda: process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE))
        workers = process.children()
        assert "is running" in cli("sweep", "small.yaml", *GRID_OPTIONS, "--out", "out", code=2).stderr
    finally:
        process.kill()
        process.wait()
    assert len(workers) == 2
    wait_until(lambda: all(map(has_ended, workers)))
    journal = Path("out/points.jsonl")
    assert load_sweep("out").table.num_rows == 100
    journal.write_bytes(journal.read_bytes()[:-20])  # as if the kill had come within a write

    resumed = cli("sweep", "small.yaml", *GRID_OPTIONS, "--out", "out", "--json")
    assert json.loads(resumed.stdout)["rows"] == unbroken.table.to_pylist()
    assert "already holds 99 of the 200" in resumed.stderr
    assert len(journal.read_bytes().splitlines()) == 200  # no other point ran twice
    assert Path("out/table.csv").read_bytes() == (unbroken.path / "table.csv").read_bytes()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_busy_worker_ends_with_its_sweep(moody, testbed_command, stop):
    command = [*testbed_command, "sweep", moody, "--vary", "m.mood=hang"]
    process = psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(Path("hanging").exists)
        (worker,) = process.children()
    finally:
        process.send_signal(stop)
    errors = process.communicate(timeout=300)[1]
    wait_until(lambda: has_ended(worker))
    assert "Traceback" not in errors
    assert stop == signal.SIGKILL or "the same command resumes it" in errors


def test_failed_points_keep_their_rows_and_are_tried_again(moody, cli):
    command = ["sweep", moody, "--vary", "m.mood=crash,raise,calm", "--jobs", "1", "--json"]
    done = cli(*command, code=1)
    crashed, raised, calm = json.loads(done.stdout)["rows"]
    assert "exited with code 7" in crashed["error"] and crashed["throughput"] is None
    assert "not today" in raised["error"]
    assert (calm["error"], calm["throughput"]) == (None, 1.0)
    assert "2 of 3 points failed" in done.stderr

    Path("mended").touch()
    again = cli(*command, code=1)  # with no --out, the same command still finds its folder
    assert "already holds 1 of the 3 points" in again.stderr
    assert [row["throughput"] for row in json.loads(again.stdout)["rows"]] == [1.0, None, 1.0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"vary": {"aloha.q": [0.3]}}, "varied paths"),
        ({"vary": GRID | {"aloha.q": [0.3]}}, "varied values"),
        ({"seeds": 2}, "seeds"),
        ({"values": {"slots": 9}}, "scenario"),
    ],
)
def test_another_sweeps_folder_is_left_alone(unbroken, change, words):
    before = {file: file.read_bytes() for file in unbroken.path.iterdir()}
    with pytest.raises(InputError, match=f"differs in the {words}"):
        sweep(SMALL, **{"vary": GRID, "seeds": 5} | change, out=unbroken.path)
    assert before == {file: file.read_bytes() for file in unbroken.path.iterdir()}


def test_an_edited_agent_makes_another_sweep(moody, pools):
    sweep(moody, seeds=2, out="out", plot=None)
    Path("agent.py").write_text(AGENT + "# edited\n")
    with pytest.raises(InputError, match="contents of the files"):
        sweep(moody, seeds=2, out="out")


def ran(pools):
    """The values and seed of each point that was run since the last call."""
    tasks = [task["scenario"] for _, tasks in pools for task in tasks]
    pools.clear()
    return sorted((each["nodes"][0]["q"], each["seed"]) for each in tasks)


@pytest.mark.parametrize("out", ["out", None])
def test_more_values_and_seeds_run_only_the_new_points(pools, out):
    first = sweep(SMALL, {"aloha.q": [0.2, 1]}, seeds=[2], out=out, plot=None)
    assert ran(pools) == [(0.2, 2), (1, 2)]
    grown = sweep(SMALL, {"aloha.q": [0.1, 0.2, 1.0]}, seeds=2, out=out, plot=None)
    assert ran(pools) == [(0.1, 1), (0.1, 2), (0.2, 1), (1, 1)]
    fresh = sweep(SMALL, {"aloha.q": [0.1, 0.2, 1.0]}, seeds=2, out="fresh", plot=None)
    assert grown.table.equals(fresh.table)
    assert load_sweep(first.path).points == (6 if out else 2)


def test_another_scenario_takes_no_points_from_the_sweeps_beside_it(pools):
    sweep(SMALL, {"aloha.q": [0.2]}, plot=None)
    sweep(SMALL, {"aloha.q": [0.2, 0.3]}, values={"slots": 201}, plot=None)
    assert ran(pools) == [(0.2, 1), (0.2, 1), (0.3, 1)]


def test_a_sweep_of_format_1_grows(pools, caplog):
    shutil.copytree(Path(__file__).parents[3] / "released" / "1" / "sweep", "out")
    before = load_sweep("out").table["throughput"].to_pylist()
    values = {"radio": "model", "slots": 200}
    grown = sweep("tdma-aloha", {"aloha.q": [0.1, 0.2, 0.5]}, values=values, seeds=2, out="out", plot=None)
    assert [task["point"] for _, tasks in pools for task in tasks] == [0, 1]
    assert grown.table["throughput"].to_pylist()[2:] == before
    caplog.clear()
    sweep("tdma-aloha", {"aloha.q": [0.1, 0.2, 0.5]}, values=values, seeds=2, out="out", plot=None)
    assert "were run by release 0.1.0" in caplog.text


def test_a_sweep_with_no_hash_of_the_source_grows(pools, caplog):
    shutil.copytree(Path(__file__).parents[3] / "released" / "2" / "sweep", "out")
    before = load_sweep("out").table["throughput"].to_pylist()
    vary, values = {"aloha.count": [2, 4, 5], "aloha.q": [0.5, 0.25, 0.2]}, {"radio": "model", "slots": 200}
    grown = sweep("slotted-aloha", vary, values=values, seeds=2, together=[list(vary)], out="out", plot=None)
    assert ran(pools) == [(0.2, 1), (0.2, 2)]
    assert grown.table["throughput"].to_pylist()[:4] == before
    assert "were run by release 0.2.0" in caplog.text


def test_paths_vary_together(cli):
    Path("small.yaml").write_text(json.dumps(SMALL))
    vary = ["--vary", "aloha.count=2,4,8", "--vary", "slots=50,60", "--vary", "aloha.q=0.5,0.25,0.125"]
    done = cli("sweep", "small.yaml", *vary, "--together", "aloha.q,aloha.count", "--jobs", 1, "--json")
    printed = json.loads(done.stdout)
    rows = [(row["aloha.count"], row["aloha.q"], row["measured_slots"]) for row in printed["rows"]]
    assert rows == [(n, 1 / n, slots) for n in (2, 4, 8) for slots in (50, 60)]
    labels = [text.get_text() for text in sweep_figure(load_sweep(printed["path"])).legends[0].get_texts()]
    assert labels == ["slots = 50", "slots = 60", "measured", "theory"]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"aloha.q": [0.1, 0.2], "aloha.count": [1]}, "aloha.q has 2, aloha.count has 1"),
        ({"aloha.q": [0.1, 0.1], "aloha.count": [1, 1]}, "0.1, 1 twice"),
        ({"aloha.q": [0.1, 0.2]}, "aloha.count is to vary together with others, but is not varied"),
    ],
)
def test_paths_that_cannot_vary_together_are_named(vary, message):
    with pytest.raises(InputError, match=message):
        sweep(SMALL, vary, together=[("aloha.q", "aloha.count")])


def test_a_folder_of_other_files_is_refused():
    Path("table.csv").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        sweep(SMALL, seeds=2, out=".")
    assert [file.name for file in Path().iterdir()] == ["table.csv"]


def test_the_last_point_is_checked_before_the_first_runs():
    with pytest.raises(InputError, match=r"at aloha\.q=1\.5"):
        sweep(SMALL, {"aloha.q": [0.5, 1.5]})
    assert not list(Path().iterdir())


def test_names_stay_text_in_the_csv(pools):
    scenario = SMALL | {"nodes": [{"name": "=1+1", "mac": "tdma", "frame": 2, "assigned": [0]}]}
    result = sweep(scenario, {"=1+1.assigned": [[0], [0, 1]], "name": ["@x"], "warmup": [0]}, out="out")
    with open("out/table.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["'=1+1.assigned"], row["'=1+1.throughput"], row["name"]) for row in rows] == [
        ("[0]", "0.5", "'@x"),
        ("[0, 1]", "1.0", "'@x"),
    ]
    assert not any(name.startswith("=") for name in rows[0])
    assert "=1+1.throughput" in result.table.column_names


def test_pluto_points_run_one_at_a_time(pools):
    sweep(SMALL, {"radio": ["pluto-emulated", "model", "loopback"]}, seeds=2, jobs=4, plot=None)
    kinds = [(jobs, [task["scenario"]["radio"]["kind"] for task in tasks]) for jobs, tasks in pools]
    assert kinds == [(4, ["model", "model", "loopback", "loopback"]), (1, ["pluto-emulated"] * 2)]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table(unbroken):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        result = sweep(SMALL, GRID, seeds=5, out="out", scheduler=cluster.scheduler_address, plot=None)
        assert cluster.scheduler.n_tasks == 200
    assert result.table.equals(unbroken.table)


def test_path_gains_that_the_seed_draws_give_each_seed_its_own_theory(cli):
    radio = {"kind": "model", "snr_db": 8, "fading": "rayleigh", "equalise": False, "gain_spread_db": 8}
    nodes = [{"name": "a", "mac": "q-aloha", "q": 1}]
    scenario = {"slots": 40_000, "radio": radio, "link": {"sinr_db": 4}, "nodes": nodes}
    Path("s.yaml").write_text(json.dumps(scenario))
    printed = cli("sweep", "s.yaml", "--vary", "a.q=0.5,1", "--seeds", 4, "--jobs", 1, "--out", "out").stdout
    result = load_sweep("out")
    measured, predicted = (result.table[key].to_pylist() for key in ("throughput", "theory_throughput"))
    assert max(measured[4:]) - min(measured[4:]) > 0.1
    assert predicted == pytest.approx(measured, abs=4 * 0.5 / 40_000**0.5)
    mean = sum(predicted[4:]) / 4
    assert f"{mean:.4f}" in printed
    assert sweep_figure(result, "throughput").axes[0].lines[0].get_ydata() == pytest.approx([mean / 2, mean])
