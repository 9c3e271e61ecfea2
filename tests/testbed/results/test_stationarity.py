"""The alerts on unstable queues and on runs that have not settled."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import testbed
from nodes.mac.registry import agent_class
from testbed.cli.summary import print_summary
from testbed.examples import example_names
from testbed.reporting.run_page import alerts
from testbed.reporting.view import RunView
from testbed.results.stationarity import change_point, keeps_growing

#: Ten saturated nodes deliver 10 * 0.1 * 0.9**9 = 0.387 packets a slot.
ALOHA = {"name": "aloha", "mac": "q-aloha", "q": 0.1, "count": 10, "buffer": 100_000}
OVERLOADED = ALOHA | {"arrival": {"poisson": 0.045}}
#: Its backlog after slot t is t + 1, until the buffer is full.
FILLING = {"mac": "q-aloha", "q": 0, "arrival": 1.0}


@dataclass
class SlowStart(testbed.Agent):
    def act(self, turn):
        return testbed.transmit() if turn.slot >= 1000 else testbed.SILENT


def alerts_of(*nodes, **more):
    scenario = {"radio": "model", "slots": 1000, "record": "summary", "nodes": list(nodes)} | more
    return " ".join(testbed.run(scenario, store=False, theory=False).summary["alerts"])


def test_unstable_queues_show_in_the_json_the_terminal_and_the_report(cli, tmp_path, capsys):
    (tmp_path / "over.yaml").write_text(
        json.dumps({"radio": "model", "slots": 50_000, "record": "summary", "nodes": [OVERLOADED]})
    )
    (alert,) = json.loads(cli("run", "over.yaml", "--json", "--out", "run").stdout)["alerts"]
    print_summary(run := testbed.load_run("run"), as_json=False)
    for text in alert, " ".join(capsys.readouterr().out.split()), " ".join(alerts(RunView(run))):
        assert "queues are unstable" in text and "delay has no limit" in text


@pytest.mark.parametrize("seed", range(5))
def test_the_alert_follows_the_stability_limit(seed):
    assert "unstable" in alerts_of(OVERLOADED, slots=50_000, seed=seed)
    assert not alerts_of(ALOHA | {"arrival": {"poisson": 0.03}}, slots=50_000, seed=seed)
    assert not alerts_of(OVERLOADED | {"buffer": 5}, slots=50_000, seed=seed)


def test_a_backlog_that_has_a_limit_has_not_settled_until_it_gets_there():
    assert "grew from 26 to 976 packets" in alerts_of(FILLING | {"buffer": 2000})
    assert "not settled: the backlog" in alerts_of(FILLING | {"buffer": 500})
    assert "not settled: the backlog" in alerts_of(FILLING | {"buffer": 2000, "deadline": 1500})
    assert not alerts_of(FILLING | {"buffer": 500}, warmup=500)


def test_a_transient_raises_an_alert_unless_the_warm_up_covers_it():
    assert "the throughput was 0 before slot 1,000 and 1 after" in alerts_of({"mac": SlowStart}, slots=4000)
    assert not alerts_of({"mac": SlowStart}, slots=4000, warmup=1000)


def test_scheduled_changes_periodic_traffic_and_short_runs_raise_none():
    assert not alerts_of({"mac": "q-aloha", "q": 1, "join": 400})
    assert not alerts_of({"mac": "tdma", "frame": 1000, "assigned": [0, 50, 100, 150, 200]})
    assert not alerts_of(FILLING | {"buffer": 2000}, slots=50)


def test_independent_batches_and_random_walks_seldom_raise_one():
    """For a walk, t > 4 has the probabilities 0.0004 and 0.002 with 18 and 8 degrees of freedom."""
    noise = np.random.default_rng(1).normal(size=(1000, 20))
    assert sum(change_point(row, 0) is not None for row in noise) <= 1
    assert sum(keeps_growing(100 * row.cumsum()) for row in noise) <= 2.4 + 4 * 2.4**0.5


def _compiles(example):
    return all(agent_class(group.mac).compiled for group in testbed.load_scenario(example).groups)


QUICK = {"bernoulli-traffic", "mixed-traffic", "join-leave", "irsa"}


@pytest.mark.parametrize(
    "example",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in example_names()],
)
def test_the_examples_raise_none(example):
    for seed in range(4 if _compiles(example) else 1):
        assert not testbed.run(example, radio="model", seed=seed, store=False, theory=False).summary["alerts"]
