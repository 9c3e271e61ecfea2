"""The model radio against theory, over random parameters and in the papers' own experiments."""

import dataclasses

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

from analysis.link import MEASURED, Link
from analysis.metrics import student_quantile
from testbed import NoTheory, load_scenario, predict, run

REPLICAS = 16
#: Turns a summary's 95% interval into one that a correct value leaves once in 100,000 times.
WIDENING = student_quantile(1 - 1e-5, REPLICAS - 1) / student_quantile(0.95, REPLICAS - 1)
KEYS = ("throughput", "attempts", "backlog", "delay", "backlogged_delay")


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


def scenario(nodes, slots=8_000, **more):
    nodes = [{"name": f"n{index}"} | node for index, node in enumerate(nodes)]
    radio = {"kind": "model", "compiled": True}
    sizes = {"slots": slots, "warmup": slots // 4, "replicas": REPLICAS}
    return load_scenario({"nodes": nodes, "radio": radio, "record": "summary", **sizes, **more})


def hold_if_comparable(scenario):
    try:
        theory = predict(scenario)
    except NoTheory:
        assume(False)
    assume(not theory["details"].get("bistable") and theory["throughput"] > 0.02)
    hold_against(theory, scenario)


def hold_against(theory, scenario):
    summary = run(scenario, store=False, theory=False).summary

    def check(expected, measured, key, allowance=0.0):
        low, high = measured[f"{key}_ci"]
        grain = 10 / summary["measured_slots"]  # events too rare to show in the spread
        assert measured[key] == pytest.approx(
            expected[key], abs=WIDENING * (high - low) / 2 + grain + allowance
        ), key

    if theory["kind"] != "exact":
        check(theory, summary, "throughput", theory["tolerance"])
        return summary
    for key in KEYS:
        if theory[key] is not None:
            check(theory, summary, key)
    for expected, measured in zip(theory["nodes"], summary["nodes"], strict=True):
        if expected["throughput"] is not None:
            check(expected, measured, "throughput")
    return summary


def hundredths(low, high):
    return st.integers(low, high).map(lambda value: value / 100)


def node(mac, **parameters):
    return st.fixed_dictionaries({"mac": st.just(mac), **parameters})


tables = st.lists(hundredths(30, 100), min_size=1, max_size=5).map(lambda table: sorted(table, reverse=True))
links = st.sampled_from(["capture", "collision"]) | tables.map(lambda table: {"success": table})
schemes = st.sampled_from(["same", "random", "retry-high", "retry-low"])
tdma = st.sampled_from([2, 3, 4, 5]).flatmap(
    lambda frame: node(
        "tdma",
        frame=st.just(frame),
        assigned=st.lists(st.integers(0, frame - 1), unique=True, max_size=frame - 1),
    )
)
plain_nodes = st.one_of(
    node("eb-aloha", window=st.integers(2, 4), max_stage=st.integers(1, 2), count=st.integers(1, 2)),
    tdma,
    node("q-aloha", q=hundredths(5, 50), count=st.integers(1, 3)),
    node("fw-aloha", window=st.integers(2, 6)),
)
plain_mixes = st.lists(
    st.builds(lambda node, channel: node | {"channel": channel}, plain_nodes, st.sampled_from("aab")),
    min_size=2,
    max_size=4,
).flatmap(
    lambda nodes: links.map(
        lambda link: scenario(nodes, link=link, channels=[{"name": "a"}, {"name": "b", "capacity": 2}])
    )
)
power_nodes = node(
    "power-aloha",
    scheme=schemes,
    levels=st.integers(1, 5),
    count=st.integers(2, 6),
    arrival=hundredths(10, 80),
    q_retry=hundredths(10, 50),
)
power_teams = st.builds(lambda node, link: scenario([node], link=link), power_nodes, links)
power_deviants = st.builds(
    lambda node, q, arrival, link: scenario(
        [node, node | {"count": 1, "q_retry": q, "arrival": arrival}], link=link
    ),
    power_nodes,
    hundredths(10, 100),
    hundredths(10, 90),
    links,
)
falling = st.lists(hundredths(4, 40), min_size=1, max_size=3).map(lambda q: sorted(q, reverse=True))
few = st.integers(2, 8)
bandits = st.one_of(
    node("batch-aloha", q=falling, capture_states=st.integers(0, 2), batch=st.integers(1, 6), count=few),
    node(
        "mtoa-g",
        null_actions=st.integers(2, 20),
        learning_rate=hundredths(5, 100),
        reset_window=st.integers(1, 20),
        count=few,
    ),
    node(
        "mtoa-l",
        null_actions=st.integers(2, 10),
        learning_rate=hundredths(20, 100),
        threshold=hundredths(5, 100),
        count=few,
    ),
).map(lambda node: scenario([node]))
controllers = st.builds(
    lambda node, table: scenario([node], link={"success": table}),
    node(
        "adaptive-aloha",
        feedback=st.sampled_from(["receiver", "own-ack", "own-ack-two-step"]),
        energy_cost=hundredths(0, 20),
        step=hundredths(1, 30),
        averaging=st.integers(30, 600),
        count=st.integers(1, 20),
    )
    | node(
        "idle-aloha",
        rule=st.sampled_from(["hajek", "asymptotic"]),
        step=hundredths(1, 30),
        count=st.integers(1, 20),
    ),
    tables,
)
stated_controllers = st.builds(
    lambda node, measure, table: scenario([node | measure], link={"success": table}),
    node(
        "adaptive-aloha",
        step=hundredths(1, 100),
        step_decay=st.sampled_from([0, 0.3, 0.6, 1]),
        count=st.integers(1, 20),
    ),
    st.fixed_dictionaries({"block": st.integers(1, 60)})
    | st.fixed_dictionaries({"averaging": st.integers(10, 300)}),
    tables,
)
large_backoffs = st.builds(
    lambda node, others, link: scenario([node, *others], link=link),
    node("eb-aloha", window=st.integers(2, 32), max_stage=st.integers(1, 6), count=st.integers(6, 30)),
    st.lists(plain_nodes, max_size=1),
    links,
)
large_sequences = node(
    "batch-aloha",
    q=st.builds(lambda q, ratio: [q * ratio**k for k in range(4)], hundredths(2, 30), hundredths(40, 90)),
    capture_states=st.integers(0, 2),
    batch=st.integers(1, 6),
    count=st.integers(16, 50),
).map(lambda node: scenario([node]))

FAMILIES = {
    "plain mixes": plain_mixes,
    "power teams": power_teams,
    "power deviants": power_deviants,
    "bandits": bandits,
    "controllers": controllers,
    "blocks and decreasing steps": stated_controllers,
    "large backoffs": large_backoffs,
    "large sequences": large_sequences,
}


@pytest.mark.parametrize("count", [5, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", FAMILIES)
def test_random_scenarios_match_their_theory(family, count):
    examples(count)(given(FAMILIES[family])(hold_if_comparable))()


@pytest.mark.parametrize(
    "entry",
    [
        {"mac": "power-aloha", "scheme": "random", "count": 4, "arrival": 0.4, "q_retry": 0.6},
        {"mac": "power-aloha", "scheme": "retry-low", "count": 20, "arrival": 0.2, "q_retry": 0.4},
        {"mac": "adaptive-aloha", "count": 6},
    ],
)
def test_a_measured_link_feeds_both_sides(entry):
    ratios_db = np.arange(-15.0, 20.0, 0.5)
    probabilities = np.tile(0.9 / (1 + np.exp(2 - ratios_db / 2)), (1, 4, 1))
    probabilities[0, 0] = 0.95
    link = Link(MEASURED, (0.95, 0.11, 0.03), (0.9, 0.2), 5.0, -15.0, 0.5, probabilities)
    measured = dataclasses.replace(scenario([entry]), link=link)
    assert abs(predict(measured)["throughput"] - predict(scenario([entry]))["throughput"]) > 0.02
    hold_against(predict(measured), measured)


def test_a_short_run_of_a_bistable_system_matches_its_own_expectation():
    bistable = scenario([{"mac": "power-aloha", "count": 20, "arrival": 0.012, "q_retry": 0.35}], slots=2000)
    theory = predict(bistable)
    summary = run(bistable, {"replicas": 200}, store=False, theory=False).summary
    margin = summary["throughput_ci"][1] - summary["throughput_ci"][0]
    assert summary["throughput"] == pytest.approx(theory["details"]["run_throughput"], abs=margin)
    assert summary["throughput"] > theory["throughput"] + margin


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "values", "throughput"),
    [("mtoa-l", {}, 0.91514), ("mtoa-g", {"bandit.reset_window": 1028}, 0.99834)],
)
def test_the_mtoa_headline_results(example, values, throughput):
    result = run(example, values | {"record": "summary"}, slots=10**7, store=False, theory=False)
    parts = result.timeline.delivered[0].sum(axis=1) / result.timeline.slots[0]
    parts = parts.reshape(20, -1).mean(axis=1)
    assert result.summary["throughput"] == pytest.approx(throughput, abs=4 * parts.std(ddof=1) / np.sqrt(20))
    # 1 - Jain is a variance estimated from 100 nodes.
    assert 1 - result.summary["jain"] == pytest.approx(0.01, rel=4 * np.sqrt(2 / 99))


@pytest.mark.parametrize(
    ("count", "null_actions", "learning_rate", "threshold"),
    [
        (20, 400, 0.6, 0.39),
        (20, 400, 0.7, 0.3),  # 1 - 0.7 rounds to just above 0.3, so a value of 1 outlasts a failure
        (20, 50, 0.3, 0.2),  # too many values for an exact chain
    ],
)
def test_mtoa_l_whose_capture_states_depend_on_its_value(count, null_actions, learning_rate, threshold):
    entry = {"null_actions": null_actions, "learning_rate": learning_rate, "threshold": threshold}
    bandits = scenario([{"mac": "mtoa-l", "count": count} | entry], slots=60_000)
    theory = predict(bandits)
    assert (theory["tolerance"] or 0) < 0.001
    summary = hold_against(theory, bandits)
    # 1 - Jain is a variance, estimated in each replica from its nodes.
    assert 1 - summary["jain"] == pytest.approx(
        1 - theory["jain"], rel=4 * np.sqrt(2 / (count - 1) / REPLICAS)
    )


def test_a_hundred_bandits_that_often_give_up_after_one_failure():
    values = {"bandit.null_actions": 2099, "bandit.learning_rate": 0.6, "bandit.threshold": 0.39}
    theory = predict("mtoa-l", values)
    assert (theory["kind"], theory["throughput"]) == ("exact", pytest.approx(0.818, abs=0.005))


def test_a_steep_list_gets_a_useful_prediction_or_none():
    steep = scenario([{"mac": "batch-aloha", "count": 12, "q": [0.5, 0.25, 0.125, 0.06, 0.03, 0.015]}])
    with pytest.raises(NoTheory, match="too loose"):
        predict(steep)


def test_nodes_that_hear_only_their_own_acks_get_no_promise_of_fairness():
    values = {"link": "collision", "user.energy_cost": 0, "user.count": 15, "user.trace": []}
    own = run("adaptive-aloha", values | {"user.feedback": "own-ack"}, slots=200_000, store=False).summary
    assert own["jain"] < 0.95
    assert own["theory"]["jain"] is None
    assert {node["throughput"] for node in own["theory"]["nodes"]} == {None}
    assert predict("adaptive-aloha", values)["jain"] == pytest.approx(1)


@pytest.mark.parametrize("given", [{}, {"epsilon_v": 0.001}])
def test_a_table_that_falls_in_small_steps(given):
    link = {"success": [1 - 0.008 * j for j in range(125)]}
    crowd = scenario([{"mac": "adaptive-aloha", "count": 100, "averaging": 1000} | given], link=link)
    theory = predict(crowd)
    # Far from the table's end a crowd delivers x (1 - 0.008 x), which peaks at 62.5.
    assert (theory["details"]["x_star"], theory["details"]["J"]) == pytest.approx((62.5, 0))
    hold_against(theory, crowd)


def test_nodes_steer_to_the_load_of_their_utility():
    entry = {"mac": "adaptive-aloha", "count": 6, "utility": "log(throughput) - attempts", "averaging": 1000}
    thrifty = scenario([entry], slots=20_000, link="collision")
    attempts = run(thrifty, store=False, theory=False).summary["attempts"]
    assert attempts == pytest.approx(6 * 0.5 / 7.01, rel=0.02)  # log x - 2x peaks at 0.5
    assert predict(thrifty)["details"]["best_p"] == pytest.approx((12 - np.sqrt(120)) / 12)


def mean_p(record, names, start, stop):
    return np.mean([record[f"{name}.p"].to_numpy()[start:stop] for name in names])


@pytest.mark.parametrize("feedback", ["receiver", "own-ack", "own-ack-two-step"])
def test_the_mean_p_stays_at_its_equilibrium(feedback):
    result = run("adaptive-aloha", {"user.feedback": feedback}, store=False, theory=False)
    assert mean_p(result.record, result.names, 5000, 60_000) == pytest.approx(0.3651, abs=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("feedback", ["receiver", "own-ack", "own-ack-two-step"])
def test_p_tracks_its_equilibrium_as_users_join_and_leave(feedback):
    values = {f"{group}.feedback": feedback for group in ("first", "late", "guest")}
    result = run("adaptive-aloha-join-leave", values, store=False, theory=False)
    for phase, users in enumerate((8, 15, 10)):
        found = mean_p(result.record, result.names[:users], 30_000 * phase + 5000, 30_000 * (phase + 1))
        assert found == pytest.approx(3.2895 / (users + 1.01), abs=0.005)
