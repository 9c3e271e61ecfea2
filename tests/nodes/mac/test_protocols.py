"""The rules of the power, bandit and adaptive protocols that long-run averages do not show."""

import numpy as np
import pytest

from nodes.mac.agent import Turn, level_of
from nodes.mac.power_aloha import PowerAloha
from testbed import InputError, load_scenario, run


def record(*nodes, slots=3000, **more):
    nodes = [{"name": f"n{index}"} | node for index, node in enumerate(nodes)]
    return run({"nodes": nodes, "radio": "model", "slots": slots, **more}, store=False, theory=False).record


@pytest.mark.parametrize(
    ("scheme", "new", "retry"),
    [("same", {0}, {0}), ("random", {0, 2}, {0, 2}), ("retry-high", {0}, {1, 3}), ("retry-low", {3}, {0, 2})],
)
def test_each_scheme_uses_its_levels(scheme, new, retry):
    agent = PowerAloha(scheme=scheme, levels=3, level_weights=[1, 0, 1], q_retry=1)
    agent.setup(context=None)
    used = [{level_of(agent.act(Turn(0, True, retries))) for _ in range(100)} for retries in (0, 1)]
    assert used == [new, retry]
    assert agent.power_levels() == max(new | retry) + 1


@pytest.mark.parametrize(
    ("learner", "strategy"),
    [
        ({"mac": "mtoa-l", "threshold": 0.05}, {"capture_states": 2}),
        ({"mac": "mtoa-l", "learning_rate": 1}, {"capture_states": 1}),
        ({"mac": "mtoa-l", "threshold": 0.9}, {}),
        ({"mac": "mtoa-g", "reset_window": 7}, {"batch": 7}),
    ],
)
def test_a_bandit_plays_the_strategy_that_the_theory_says_it_learns(learner, strategy):
    learned = record(learner | {"null_actions": 9, "count": 6})
    assert learned["senders"] == record(strategy | {"mac": "batch-aloha", "q": 0.1, "count": 6})["senders"]


def test_without_a_threshold_a_winner_outlasts_any_number_of_failures():
    bandit = {"mac": "mtoa-l", "null_actions": 3, "threshold": 0}
    senders = record(bandit, {"mac": "q-aloha", "q": 1, "join": 100})["senders"].to_pylist()
    assert all(0 in slot for slot in senders[100:])


@pytest.mark.parametrize("feedback", ["own-ack", "own-ack-two-step"])
def test_a_node_silenced_by_a_jammer_recovers_from_its_own_acks(feedback):
    user = {"mac": "adaptive-aloha", "feedback": feedback, "trace": ["p"]}
    p = record(user, {"mac": "q-aloha", "q": 1, "leave": 50_000}, slots=60_000)["n0.p"].to_numpy()
    assert p[49_999] < 0.01
    assert p[-1] == pytest.approx(1 / 2.01, abs=0.01)


def test_a_separate_virtual_table_keeps_the_equilibrium_and_changes_the_measure():
    user = {"mac": "adaptive-aloha", "count": 8, "energy_cost": 0.3, "trace": ["p", "measure"]}
    user["virtual_success"] = [1, 1, 1, 1]
    table = record(user, slots=40_000, link={"success": [1, 1, 1, 1, 0.7, 0.7]})
    assert np.mean(table["n0-0.p"].to_numpy()[5000:]) == pytest.approx(0.3651, abs=0.005)
    assert np.mean(table["n0-0.measure"].to_numpy()[5000:]) < 0.75  # 0.87 with the real packets' table


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"mac": "power-aloha", "q_retry": 0.1, "level_weights": [1, 2]}, "5 entries"),
        ({"mac": "power-aloha", "q_retry": 0.1, "levels": 1, "level_weights": [0]}, "all 0"),
        ({"mac": "batch-aloha", "q": []}, "empty"),
        ({"mac": "adaptive-aloha", "feedback": "own-ack", "virtual_success": [1]}, "feedback: receiver"),
    ],
)
def test_bad_parameters_are_refused(node, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"nodes": [node]})
