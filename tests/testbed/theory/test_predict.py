import json
import subprocess
import sys

import pytest

import testbed
from testbed import NoTheory, load_scenario, predict
from testbed.theory.cell import Solution
from testbed.theory.predict import estimate

POWER = {"mac": "power-aloha", "q_retry": 0.3, "count": 3, "arrival": 0.2}
MTOA_G = {"mac": "mtoa-g", "null_actions": 4, "reset_window": 5, "count": 3}


def scenario(*nodes, **more):
    return {"radio": "model", "nodes": [{"name": f"n{i}"} | node for i, node in enumerate(nodes)], **more}


def throughputs(found):
    return [node["throughput"] for node in found["nodes"]]


def test_independent_nodes_on_two_channels_with_capacities():
    found = predict(
        scenario(
            {"mac": "tdma", "frame": 10, "assigned": [0, 1, 2]},
            {"mac": "q-aloha", "q": 0.2, "count": 2},
            {"mac": "fw-aloha", "window": 4, "channel": "b"},
            channels=[{"name": "a"}, {"name": "b", "capacity": 3}],
        )
    )
    assert (found["kind"], found["tolerance"]) == ("exact", None)
    assert throughputs(found) == pytest.approx([0.3 * 0.64, 0.7 * 0.16, 0.7 * 0.16, 3 * 0.4])
    assert found["attempts"] == pytest.approx(0.3 + 0.4 + 0.4)


def test_tdma_frames_are_not_taken_as_independent():
    halves = {"mac": "tdma", "frame": 2, "assigned": [0]}, {"mac": "tdma", "frame": 4, "assigned": [0, 1, 3]}
    assert throughputs(predict(scenario(*halves))) == [0.25, 0.5]


def test_ten_thousand_tdma_nodes_on_slots_of_their_own():
    found = predict(scenario(*({"mac": "tdma", "frame": 10_000, "assigned": [i]} for i in range(10_000))))
    assert (found["kind"], found["throughput"], found["jain"]) == (
        "exact",
        pytest.approx(1),
        pytest.approx(1),
    )


def test_tdma_groups_that_overlap_on_a_lossy_link():
    nodes = (
        {"mac": "tdma", "frame": 2, "assigned": [0], "count": 2},
        {"mac": "tdma", "frame": 3, "assigned": [0]},
    )
    found = predict(scenario(*nodes, link={"success": [0.9, 0.5, 0.2]}))
    # Of six slots, 0 has all three nodes, 2 and 4 the pair, and 3 the third node alone.
    assert throughputs(found) == pytest.approx([1.2 / 6, 1.2 / 6, 1.1 / 6])


def test_a_prediction_names_the_settings_that_it_leaves_out():
    nodes = {"mac": "q-aloha", "q": 0.15, "count": 10}
    radio = {"kind": "loopback", "snr_db": 25, "fading": "rayleigh"}
    found = predict(scenario(nodes, radio=radio, modem={"sic": True}))
    assert found["leaves_out"] == ["radio.snr_db", "radio.fading", "modem.sic"]
    assert found["notes"][0].startswith("Theory assumes link: capture, and leaves out radio.snr_db")
    described = scenario(nodes, radio=radio, modem={"sic": True}, link={"success": [1, 0.5]})
    assert predict(described)["leaves_out"] == ["radio.snr_db", "radio.fading"]
    assert predict(scenario(nodes, radio="loopback"))["leaves_out"] == []


@pytest.mark.parametrize(
    ("example", "keys"),
    [
        ("tdma-aloha", ["throughput", "attempts", "jain", "nodes"]),
        ("mtoa-g", ["throughput", "attempts", "nodes"]),
        ("idle-aloha", ["throughput", "nodes"]),
        ("dlma-tdma", ["throughput"]),
    ],
)
def test_a_prediction_says_which_values_it_stands_behind(example, keys):
    assert predict(example)["stands_behind"] == keys


def test_withheld_values_are_null_and_explained(monkeypatch):
    solution = Solution("made up", "exact", [0.1], [0.2], withheld={"nodes": "Unfair.", "attempts": "Noisy."})
    monkeypatch.setattr("testbed.theory.predict._model", lambda _: lambda _: solution)
    found = predict(scenario({"mac": "q-aloha", "q": 0.2, "count": 2}))
    assert (found["throughput"], found["jain"], found["attempts"]) == (0.2, None, None)
    assert throughputs(found) == [None, None]
    assert (found["stands_behind"], found["notes"]) == (["throughput"], ["Unfair.", "Noisy."])


def test_a_loose_approximation_is_shown_nowhere():
    loose = scenario({"mac": "eb-aloha", "window": 2, "max_stage": 10, "count": 10}, slots=100)
    rough = estimate(load_scenario(loose))
    assert rough["tolerance"] > rough["throughput"] / 4
    with pytest.raises(NoTheory, match="too loose"):
        predict(loose)
    with pytest.raises(NoTheory, match="too loose"):
        testbed.optimize(loose, "n0.count=9,10")
    summary = testbed.run(loose, store=False).summary
    assert summary["theory"] is None
    assert "too loose" in summary["no_theory"]


def test_phases_are_weighted_by_their_measured_slots():
    nodes = {"mac": "q-aloha", "q": 0.5}, {"mac": "q-aloha", "q": 0.2, "join": 50, "leave": 400}
    found = predict(scenario(*nodes, slots=1000, warmup=200))
    assert throughputs(found) == pytest.approx([0.25 * 0.4 + 0.75 * 0.5, 0.25 * 0.1])


def test_a_monopoly_has_a_total_but_no_shares():
    found = predict("mtoa-l", {"bandit.threshold": 0, "bandit.null_actions": 999})
    assert (found["throughput"], found["jain"]) == pytest.approx((0.999**99, 0.01))
    assert set(throughputs(found)) == {None}


def test_the_fairness_window_matters():
    assert predict("mtoa-g", {"fairness_window": 10_000})["jain"] < 0.6 < predict("mtoa-g")["jain"]


@pytest.mark.parametrize(
    "node",
    [
        POWER | {"arrival": 0},
        POWER | {"arrival": 1, "q_retry": 1},
        POWER | {"arrival": 1, "scheme": "retry-low"},
        POWER | {"count": 1},
        POWER | {"count": 200, "q_retry": 0.999},
        {"mac": "batch-aloha", "q": 0, "count": 2, "capture_states": 2},
        {"mac": "batch-aloha", "q": 1, "count": 2},
        {"mac": "batch-aloha", "q": [1, 0.5, 0.1], "count": 1},
        {"mac": "batch-aloha", "q": 1e-9, "count": 5, "capture_states": 1000},
        {"mac": "mtoa-l", "null_actions": 1, "count": 5000, "learning_rate": 1e-9, "threshold": 1e-12},
        MTOA_G | {"count": 1},
        MTOA_G | {"join": 20_000},
        {"mac": "eb-aloha", "window": 10**12, "max_stage": 20, "count": 2},
        {"mac": "tdma", "frame": 3, "assigned": []},
        {"mac": "adaptive-aloha", "feedback": "own-ack", "count": 5000},
        {"mac": "idle-aloha", "rule": "asymptotic", "count": 5000},
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_extreme_parameters_give_json_with_a_sane_throughput(node):
    found = json.loads(json.dumps(estimate(load_scenario(scenario(node))), allow_nan=False))
    assert 0 <= found["throughput"] <= min(1, found["attempts"]) + 1e-12


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (scenario({"mac": "q-aloha", "q": 0.1, "arrival": 0.1, "count": 2}), "saturated"),
        (scenario({"mac": "nodes.mac.q_aloha:QAloha", "q": 0.1}), "built-in"),
        (scenario(POWER, MTOA_G), "no model covers"),
        (scenario(POWER | {"buffer": 2}), "buffer 2"),
        (scenario(POWER | {"q_retry": 0}), "q_retry 0"),
        (scenario(POWER | {"count": 5000}), "too large"),
        (scenario(POWER, POWER | {"scheme": "random"}), "one scheme"),
        (scenario(POWER, POWER | {"q_retry": 0.9}), "only one node"),
        (scenario(MTOA_G, link={"success": [1, 0.5]}), "collision channel"),
        (scenario(MTOA_G, MTOA_G | {"null_actions": 9}), "different parameters"),
        (scenario(MTOA_G, MTOA_G | {"join": 10}), "out of step"),
        (scenario({"mac": "batch-aloha", "q": [0.1, 0.5], "count": 2}), "never rises"),
        (scenario({"mac": "eb-aloha", "window": 1, "max_stage": 10, "count": 10}), "small windows"),
        (scenario({"mac": "idle-aloha"}, {"mac": "idle-aloha", "join": 10}), "join later"),
        (scenario(*({"mac": "tdma", "frame": frame, "assigned": [0]} for frame in (9973, 9967))), "repeat"),
    ],
)
def test_refusals_say_why(given, reason):
    with pytest.raises(NoTheory, match=reason):
        predict(given)


def test_predicting_imports_no_heavy_library():
    script = (
        "import sys, testbed\n"
        "for name in ('power-aloha', 'mtoa-l', 'adaptive-aloha', 'eb-aloha'):\n"
        "    testbed.predict(name, {'radio': 'model'})\n"
        "assert not {'scipy', 'numba', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
