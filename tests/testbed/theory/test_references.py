"""The papers' values, or independently computed ones where a paper is wrong, through predict and optimize."""

import pytest

from testbed import load_scenario, optimize, predict

SCHEMES = ("same", "random", "retry-high", "retry-low")


def power(scheme, count, arrival, **more):
    values = {"scheme": scheme, "count": count, "arrival": arrival, **more}
    return load_scenario("power-aloha", {f"aloha.{key}": value for key, value in values.items()})


@pytest.mark.parametrize(
    ("scheme", "levels", "count", "arrival", "delay", "throughput"),
    [
        ("same", 5, 4, 0.4, 11.7851, 0.3972),
        ("same", 5, 10, 0.9, 39.4043, 0.3536),
        ("retry-low", 5, 4, 0.4, 7.3000, 0.7350),
        ("retry-low", 5, 10, 0.9, 73.6985, 0.8931),
        ("retry-low", 7, 4, 0.4, 6.9134, 0.7523),
        ("retry-high", 5, 4, 0.4, 3.7126, 0.7916),
        ("retry-high", 5, 10, 0.9, 13.4168, 0.7945),
        ("random", 5, 4, 0.4, 5.0463, 0.7495),
        ("random", 5, 10, 0.9, 18.4369, 0.6716),
        ("random", 1, 4, 0.4, 11.7851, 0.3972),
    ],
)
def test_least_backlogged_delay(scheme, levels, count, arrival, delay, throughput):
    best = optimize(power(scheme, count, arrival, levels=levels), "aloha.q_retry", "backlogged-delay")
    assert (best["backlogged_delay"], best["throughput"]) == pytest.approx((delay, throughput), abs=1e-4)


def test_most_throughput_in_heavy_load_depends_on_the_least_q_retry():
    scenario = power("same", 4, 0.9)
    printed = optimize(scenario, "aloha.q_retry=0.001:1")
    assert printed["throughput"] == pytest.approx(0.5141, abs=1e-4)
    assert printed["backlogged_delay"] == pytest.approx(1820, abs=10)
    assert optimize(scenario, "aloha.q_retry")["best"] == {"aloha.q_retry": 1e-4}


@pytest.mark.parametrize(
    ("q_retry", "backlogs"),
    [
        (0.1, (56.8, 0.713, 1.047, 1.096)),
        (0.5, (60.0, 0.285, 0.286, 0.285)),
        (0.9, (60.0, 59.982, 59.982, 57.587)),
    ],
)
def test_mean_backlog_of_nearly_absorbing_chains(q_retry, backlogs):
    found = [predict(power(scheme, 60, 0.005, q_retry=q_retry))["backlog"] for scheme in SCHEMES]
    assert found == pytest.approx(backlogs, abs=5e-4)


def test_bistability_is_found_and_said():
    found = predict(power("same", 60, 0.005, q_retry=0.1))
    equilibria = found["details"]["equilibria"]
    assert [each["backlog"] for each in equilibria] == pytest.approx([1.51, 25.47, 56.88], abs=0.01)
    assert [each["stable"] for each in equilibria] == [True, False, True]
    assert "Bistable" in found["notes"][0]
    assert predict(power("random", 60, 0.005, q_retry=0.1))["notes"] == []


@pytest.mark.parametrize(
    ("scheme", "arrival", "q_retry", "delay", "throughput"),
    [
        ("same", 0.4, 1, None, 0),
        ("random", 0.4, 1, 5.10, 0.181),
        ("random", 0.9, 1, 7.06, 0.161),
        ("retry-high", 0.4, 1, 3.80, 0.192),
        ("retry-low", 0.4, 1, 7.54, 0.181),
    ],
)
def test_nash_equilibria(scheme, arrival, q_retry, delay, throughput):
    found = optimize(power(scheme, 4, arrival), "aloha.q_retry", game=True)
    assert found["best"] == {"aloha.q_retry": q_retry}
    assert found["nodes"][0]["throughput"] == pytest.approx(throughput, abs=5e-4)
    assert found["backlogged_delay"] == pytest.approx(delay, abs=5e-3)


def test_light_load_has_an_equilibrium_besides_the_collapse():
    found = optimize(power("same", 4, 0.1), "aloha.q_retry", game=True)
    assert [each["q_retry"] for each in found["game"]["equilibria"]] == pytest.approx([0.577, 1], abs=5e-4)
    assert found["best"]["aloha.q_retry"] == pytest.approx(0.577, abs=5e-4)


@pytest.mark.parametrize(
    ("count", "null_actions", "throughput"), [(100, 2100, 0.91514), (1000, 5669, 0.74734)]
)
def test_best_mtoa_l_under_a_fairness_floor(count, null_actions, throughput):
    scenario = load_scenario("mtoa-l", {"slots": 10**7, "bandit.count": count})
    best = optimize(scenario, "bandit.null_actions", min_jain=0.99)
    # The reference rounds a real-valued optimum up, to just below the floor.
    assert best["best"] == {"bandit.null_actions": null_actions - 1}
    rounded_up = predict(scenario, {"bandit.null_actions": null_actions})
    assert rounded_up["jain"] < 0.99 <= best["jain"]
    assert best["throughput"] < throughput < rounded_up["throughput"]


@pytest.mark.parametrize(("count", "window", "throughput"), [(100, 1028, 0.99834), (1000, 99, 0.98295)])
def test_best_mtoa_g_under_a_fairness_floor(count, window, throughput):
    scenario = load_scenario("mtoa-g", {"slots": 10**7, "bandit.count": count})
    best = optimize(scenario, ["bandit.null_actions", "bandit.reset_window"], min_jain=0.99)
    assert best["best"] == {"bandit.null_actions": count - 1, "bandit.reset_window": window}
    assert best["throughput"] == pytest.approx(throughput, abs=5e-6)


def test_two_capture_states_are_best():
    scenario = load_scenario("mtoa-l", {"slots": 10**7})
    best = optimize(scenario, ["bandit.null_actions", "bandit.threshold=1,0.5,0.05,0.005"], min_jain=0.99)
    assert best["details"]["capture_states"] == 2


def test_the_adaptive_design_on_the_fading_channel():
    details = predict("adaptive-aloha")["details"]
    expected = {"x_star": 3.2895, "J": 3, "gamma": 3, "b": 1.01, "p_max": 3.2895 / 4.01, "p_star": 0.3651}
    expected |= {"p": 0.3651, "utility": 1.8237, "best_utility": 2.0276, "best_p": 0.4871}
    assert {key: details[key] for key in expected} == pytest.approx(expected, abs=6e-5)
    phases = predict("adaptive-aloha-join-leave")["details"]["parts"]
    assert [phase["users"] for phase in phases] == [8, 15, 10]
    assert phases[1]["p"] == pytest.approx(0.2055, abs=5e-5)


def test_the_best_utility_comes_out_of_optimize():
    scenario = load_scenario(
        "adaptive-aloha", {"nodes": [{"name": "a", "mac": "q-aloha", "q": 1, "count": 8}]}
    )
    best = optimize(scenario, "a.q", "utility", energy_cost=0.3)
    assert (best["best"]["a.q"], best["value"]) == pytest.approx((0.4871, 2.0276), abs=6e-5)


@pytest.mark.parametrize("feedback", ["receiver", "own-ack", "own-ack-two-step"])
@pytest.mark.parametrize("users", [1, 7, 100])
def test_the_adaptive_design_on_the_collision_channel(feedback, users):
    values = {"link": "collision", "user.energy_cost": 0, "user.count": users, "user.feedback": feedback}
    details = predict("adaptive-aloha", values)["details"]
    assert (details["x_star"], details["p"]) == pytest.approx((1, 1 / (users + 1.01)))
