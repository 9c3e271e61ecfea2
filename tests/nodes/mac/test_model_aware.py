import json

import numpy as np
import pytest

import testbed
from nodes.mac.agent import COLLISION, IDLE, NOT_DECODED, SILENT, SUCCESS, Context, Feedback, Turn
from nodes.mac.model_aware import ModelAware
from testbed.reproduce.comparison import Measured

COMPILED = {"kind": "model", "compiled": True}
TDMA = {"name": "tdma", "mac": "tdma", "frame": 5, "assigned": [0, 1]}
ALOHA = {"name": "aloha", "mac": "q-aloha", "q": 0.2}
FW = {"name": "fw", "mac": "fw-aloha", "window": 6}
EB = {"name": "eb", "mac": "eb-aloha", "window": 2, "max_stage": 2}
AWARE = {"name": "aware", "mac": "model-aware"}


def scenario(*nodes, capacities=(1,), **values):
    channels = [
        {"name": name, "capacity": capacity} for name, capacity in zip("abcdef", capacities, strict=False)
    ]
    base = {"slots": 20_200, "warmup": 200, "replicas": 16, "radio": COMPILED, "record": "summary"}
    return testbed.load_scenario(base | {"channels": channels, "nodes": list(nodes)} | values)


def by_replica(case):
    """Throughputs after the warm-up, by replica and node."""
    timeline = testbed.run(case, store=False, theory=False).timeline
    measured = timeline.edges[:-1] >= case.warmup
    return timeline.delivered[:, measured].sum(1) / timeline.slots[:, measured].sum(1, keepdims=True)


def assert_reaches_prediction(case):
    predicted, found = testbed.predict(case), by_replica(case)
    expected = [predicted["throughput"], *(node["throughput"] for node in predicted["nodes"])]
    for value, samples in zip(expected, [found.sum(1), *found.T], strict=True):
        measured = Measured.of(samples)
        assert measured.mean == pytest.approx(value, abs=measured.margin() + (predicted["tolerance"] or 1e-9))
    return predicted


def on(node, channel):
    return node | {"channel": channel}


EXACT = {
    "alone": ([AWARE], (1, 2)),
    "tdma and aloha": ([TDMA, ALOHA, AWARE], (1,)),
    "fair gateway": ([TDMA, ALOHA | {"count": 2}, AWARE | {"count": 3, "fairness": 1}], (1,)),
    "fair beside fw": ([FW, AWARE | {"fairness": 2}], (1,)),
    "eb": ([EB, AWARE], (1,)),
    "eb, many stages": ([EB | {"max_stage": 6}, AWARE], (1,)),
    "eb under tdma": ([AWARE | {"fairness": 1}, EB, TDMA], (1,)),
    "named": ([EB, AWARE | {"strategy": "eb-YNN"}], (1,)),
    "unequal channels": ([TDMA, on(ALOHA, "b"), on(FW, "c"), AWARE], (1, 2, 3)),
    "gateway on channels": ([EB, on(FW, "b"), on(TDMA, "c"), AWARE | {"count": 2, "fairness": 1}], (1, 2, 3)),
    "held to one channel": ([ALOHA, on(EB, "b"), on(AWARE, "a")], (1, 5)),
}


@pytest.mark.parametrize("name", EXACT)
def test_every_node_gets_its_predicted_share(name):
    nodes, capacities = EXACT[name]
    assert assert_reaches_prediction(scenario(*nodes, capacities=capacities))["kind"] == "exact"


def test_time_shared_policies_reach_what_neither_does_alone():
    case = scenario(EB | {"max_stage": 3}, AWARE | {"fairness": 1}, slots=300_000)
    assert assert_reaches_prediction(case)["tolerance"] < 0.03


@pytest.mark.parametrize(
    "nodes",
    [
        [TDMA | {"leave": 5000}, FW | {"join": 3000, "leave": 15_000}, ALOHA | {"join": 17_000}, AWARE],
        [EB, TDMA | {"join": 9001}, AWARE | {"join": 2503, "leave": 18_000, "count": 2}],
    ],
)
def test_it_follows_nodes_that_join_and_leave(nodes):
    predicted = assert_reaches_prediction(scenario(*nodes))
    assert predicted["kind"] == "approximate"
    assert predicted["tolerance"] < 0.005


@pytest.mark.parametrize(
    ("neighbour", "channels", "total"),
    [(EB | {"window": 4}, "abc", 2.647), (FW | {"window": 8}, "abcdef", 4.833)],
)
def test_channels_that_do_not_interact_are_solved_apart(neighbour, channels, total):
    nodes = [on(neighbour | {"name": f"on-{channel}"}, channel) for channel in channels]
    case = scenario(*nodes, AWARE | {"count": len(channels)}, capacities=(1,) * len(channels))
    predicted = assert_reaches_prediction(case)
    assert (predicted["kind"], predicted["throughput"]) == ("exact", pytest.approx(total, abs=5e-4))


def test_apart_each_channel_keeps_its_own_frame_capacity_and_fair_share():
    deep = EB | {"window": 4}
    nodes = deep, TDMA, on(deep | {"name": "eb-b"}, "b"), on(deep | {"name": "eb-c"}, "c")
    assert_reaches_prediction(scenario(*nodes, AWARE | {"count": 3, "fairness": 1}, capacities=(1, 2, 3)))


def test_past_the_state_limit_it_plays_a_fallback_and_the_summary_says_so(cli, tmp_path):
    case = scenario(FW | {"window": 16, "count": 5}, AWARE)
    predicted = assert_reaches_prediction(case)
    assert predicted["throughput"] == pytest.approx((1 - 2 / 17) ** 5)
    assert predicted["details"]["fallback"]
    assert "optimum" not in predicted["details"]
    (tmp_path / "crowd.yaml").write_text(json.dumps(case.to_dict()))
    assert "aware plays a fallback" in cli("run", str(tmp_path / "crowd.yaml"), "--slots", "300").stdout


def test_the_fallback_beside_eb_aloha_holds_it_in_its_last_stage():
    case = scenario(EB | {"window": 4, "count": 4}, AWARE)
    measured = Measured.of(by_replica(case).sum(1))
    assert measured.mean == pytest.approx((1 - 2 / 17) ** 4, abs=measured.margin())


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_fair_node_steers_to_its_shares_within_a_run(seed):
    nodes = EB | {"window": 16, "max_stage": 6}, AWARE | {"fairness": 1}
    case = scenario(*nodes, slots=10**6, warmup=0, replicas=1, seed=seed)
    predicted, (found,) = testbed.predict(case), by_replica(case)
    assert predicted["throughput"] == pytest.approx(0.558, abs=5e-4)
    assert predicted["details"]["horizon_slots"] <= 10**6
    assert found == pytest.approx([node["throughput"] for node in predicted["nodes"]], abs=0.02)
    assert found.sum() == pytest.approx(predicted["throughput"], abs=min(0.02, predicted["tolerance"]))


def test_steering_is_the_same_compiled_and_in_plain_python():
    nodes = EB | {"window": 16, "max_stage": 6}, AWARE | {"fairness": 1}
    case = scenario(*nodes, slots=3000, replicas=1, record="slots")
    fast = testbed.run(case, store=False, theory=False)
    assert fast.record.equals(testbed.run(case, {"radio.compiled": False}, store=False, theory=False).record)


def test_with_hidden_states_it_lands_between_the_best_blind_policy_and_the_bound():
    case = scenario(FW | {"count": 2}, AWARE)
    predicted, measured = testbed.predict(case), Measured.of(by_replica(case).sum(1))
    sends = 2 / 7
    blind = max((1 - sends) ** 2, 2 * sends * (1 - sends))
    assert predicted["kind"] == "bound"
    assert blind + measured.margin() < measured.mean < predicted["throughput"]


@pytest.mark.parametrize("fairness", [0, 1])
def test_compiled_and_plain_python_agree_slot_by_slot(fairness):
    nodes = EB, ALOHA, on(FW | {"count": 2}, "b"), AWARE | {"count": 2, "fairness": fairness}
    case = scenario(*nodes, capacities=(1, 2), slots=600, replicas=1, record="slots", link={"success": [0.9]})
    fast = testbed.run(case, store=False, theory=False)
    plain = testbed.run(case, {"radio.compiled": False}, store=False, theory=False)
    assert fast.record.equals(plain.record)


def test_lost_packets_do_not_make_it_lose_track_for_good():
    case = scenario(FW, AWARE | {"strategy": "fw-2"}, link={"success": [0.98]})
    fw, aware = by_replica(case).mean(0)
    # Each loss can spoil the round that it falls in, at most W slots.
    assert aware > (1 - 0.02 * 6) * 4 / 6
    assert fw > (1 - 0.02 * 6) * 4 / 42


def test_it_recovers_from_any_feedback():
    case = scenario(EB, AWARE)
    agent = ModelAware(strategy="eb-NNN")
    agent.setup(Context(case.network, case.groups[1]))
    slots = iter(range(10**6))

    def step(outcome, decoded=NOT_DECODED):
        slot = next(slots)
        sent = agent.act(Turn(slot, True, 0)) != SILENT
        agent.observe(Feedback(slot, sent, False, outcome, False, [outcome], [False], [decoded, NOT_DECODED]))
        return sent

    random = np.random.default_rng(1)
    for _ in range(50):
        for outcome in random.choice([IDLE, IDLE, SUCCESS, COLLISION], 40):
            step(outcome)
        step(SUCCESS, decoded=0)
        assert [step(SUCCESS), step(SUCCESS, decoded=0)] == [True, False]
    assert agent.surprises > 50


@pytest.mark.parametrize(
    ("nodes", "reason"),
    [
        ([AWARE | {"name": "other"}, AWARE], "is model-aware"),
        ([ALOHA | {"arrival": 0.1}, AWARE], "remove arrival from aloha"),
        ([EB | {"window": 10**5}, AWARE | {"strategy": "eb-NNN"}], "50,000 states"),
        ([FW, AWARE | {"strategy": "eb-NNN"}], "use optimal, fw-1, fw-2, paper"),
        ([FW, AWARE | {"count": 5000}], "count of at most"),
        ([FW, AWARE | {"fairness": -1}], "fairness"),
    ],
)
def test_what_it_cannot_solve_is_bad_input(nodes, reason):
    with pytest.raises(testbed.InputError, match=reason):
        testbed.run(scenario(*nodes), store=False)


@pytest.mark.parametrize("example", ["tdma-aloha", "eb-aloha", "three-channels"])
def test_on_waveforms_it_delivers_in_the_same_slots_as_on_the_model_radio(example):
    values = {"slots": 300, "coordinator.processes": 0}
    heard, modelled = (
        testbed.run(f"model-aware-{example}", values, radio=radio, store=False, theory=False).timeline
        for radio in ("loopback", "model")
    )
    assert heard.delivered.sum() > 200
    assert np.array_equal(heard.delivered, modelled.delivered)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["tdma-aloha", "eb-aloha", "three-channels"])
def test_it_reaches_the_optimum_on_waveforms(example):
    values = {"radio": "loopback", "slots": 650, "warmup": 50, "replicas": 16}
    assert_reaches_prediction(testbed.load_scenario(f"model-aware-{example}", values))
