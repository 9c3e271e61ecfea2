from types import SimpleNamespace

import numpy as np
import pytest

import testbed
from analysis.errors import Unsolvable
from nodes.errors import InputError
from nodes.mac.agent import Context
from nodes.mac.model_learning import LISTEN_SLOTS, ModelLearning
from testbed.results.run import MAC_COLUMNS

TDMA = {"mac": "tdma", "frame": 10, "assigned": [1, 4, 5]}
ALOHA = {"mac": "q-aloha", "q": 0.2}
FW = {"mac": "fw-aloha", "window": 4}
EB = {"mac": "eb-aloha", "window": 2, "max_stage": 2}
THREE_CHANNELS = [
    {"mac": "tdma", "frame": 5, "assigned": [0, 1], "channel": "a"},
    {**ALOHA, "q": 0.4, "channel": "b"},
    {**FW, "window": 6, "channel": "c"},
]
CHANNELS = [{"name": name} for name in "abc"]


def run(neighbours, slots, own=(), **keys):
    nodes = [{"name": f"n{place}", **node} for place, node in enumerate(neighbours)]
    nodes.append({"name": "me", "mac": "model-learning", **dict(own)})
    return testbed.run({"nodes": nodes, "slots": slots, "radio": "model", **keys}, store=False)


def delivered(result):
    return np.array([sum(row) for row in result.record["delivered"].to_pylist()])


def traced(result, field):
    return np.array(result.record[f"me.{field}"].to_pylist())


def notes(result):
    return " ".join(result.summary["learning"]["notes"])


@pytest.mark.parametrize(
    ("neighbours", "words", "optimum"),
    [
        ([], "nobody else is there", 1),
        ([TDMA], "node 0 is tdma (frame: 10, assigned: [1, 4, 5])", 1),
        ([TDMA, ALOHA], "node 1 is q-aloha", 0.8),
        ([FW], "node 0 is fw-aloha (window: 4)", 0.7),
        ([EB], "node 0 is eb-aloha (window: 2, max_stage: 2)", 0.784615),
        ([{**TDMA, "frame": 64, "assigned": [3, 17, 63]}], "tdma (frame: 64, assigned: [3, 17, 63])", 1),
        ([TDMA, {**ALOHA, "q": 0.5, "count": 2}], "node 2 is q-aloha", 0.425),
        ([TDMA, {**TDMA, "frame": 5, "assigned": [2]}], "node 1 is tdma (frame: 5, assigned: [2])", 1),
        ([TDMA, FW], "node 1 is fw-aloha (window: 4)", None),
    ],
)
def test_finds_its_neighbours_and_plays_the_optimum(neighbours, words, optimum):
    result = run(neighbours, 1500, {"trace": ["planned", "no_model_fits", "changes"]})
    assert words in notes(result)
    assert traced(result, "planned")[-1] and not traced(result, "no_model_fits").any()
    assert traced(result, "changes")[-1] == 0
    optimum = optimum or result.summary["learning"]["optimum"]
    standard_error = np.sqrt(optimum * (1 - optimum) / 1000)
    assert delivered(result)[500:].mean() == pytest.approx(optimum, abs=3.5 * standard_error + 1e-9)


@pytest.mark.parametrize("fairness", [0, 1])
def test_reads_nothing_of_its_neighbours_not_even_their_number(monkeypatch, fairness):
    """Given a network of capacities alone, and broadcasts padded with absent nodes, it plays the same."""

    def play():
        return run([TDMA, FW], 400, {"fairness": fairness}).record

    usual, setup, observe = play(), ModelLearning.setup, ModelLearning.observe
    calls = []

    def blind_setup(agent, context):
        calls.append(context.spec.name)
        setup(agent, Context(SimpleNamespace(capacities=context.network.capacities), context.spec))

    def padded_observe(agent, feedback):
        observe(agent, feedback._replace(decoded=[*feedback.decoded, *[-1] * (feedback.slot % 7)]))

    monkeypatch.setattr(ModelLearning, "setup", blind_setup)
    monkeypatch.setattr(ModelLearning, "observe", padded_observe)
    assert play().equals(usual) and calls


def test_a_seed_fixes_the_run():
    first, again, other = (run([EB], 400, {"fairness": 1}, seed=seed).record for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize(("count", "optimum"), [(1, 1.887619), (2, 2.259048)])
def test_plays_the_optimum_over_several_channels(count, optimum):
    result = run(THREE_CHANNELS, 2500, {"count": count}, channels=CHANNELS)
    packets = delivered(result)[500:]
    assert packets.mean() == pytest.approx(optimum, abs=3.5 * packets.std() / np.sqrt(len(packets)))
    assert "channel 2: node 2 is fw-aloha (window: 6)" in notes(result)


def test_keeps_to_its_channel_if_it_is_given_one():
    result = run(THREE_CHANNELS, 300, {"channel": "a"}, channels=CHANNELS)
    rows = result.record.select(["senders", "channels"]).to_pylist()
    assert {row["channels"][row["senders"].index(3)] for row in rows if 3 in row["senders"]} == {0}


@pytest.mark.parametrize("traffic", [{}, {"arrival": 0.3}], ids=["saturated", "queued"])
def test_gateway_members_stay_in_step(traffic):
    own = {"count": 2, "fairness": 1, **traffic}
    result = run(THREE_CHANNELS, 500, own, channels=CHANNELS, link={"success": [0.9]})
    rows = result.record.select(["senders", "channels"]).to_pylist()
    used = [[c for node, c in zip(row["senders"], row["channels"], strict=True) if node > 2] for row in rows]
    assert all(len(set(channels)) == len(channels) for channels in used) and max(map(len, used)) == 2


def test_shares_fairly():
    result = run([FW], 5000, {"fairness": 1}, warmup=1000)
    shares = [node["throughput"] for node in result.summary["nodes"]]
    assert shares == pytest.approx([0.225, 0.45], abs=3.5 * np.sqrt(0.25 / 4000))


def test_a_fair_node_finds_a_newcomer_that_it_would_starve():
    result = run([{**EB, "window": 16, "max_stage": 4, "join": 500}], 1500, {"fairness": 1})
    assert "node 0 is" in notes(result) and result.summary["nodes"][0]["throughput"] > 0.01


@pytest.mark.parametrize("visitor", [{**TDMA, "assigned": [2, 8]}, {**ALOHA, "q": 0.6}, FW])
def test_notices_a_join_and_a_leave(visitor):
    result = run([TDMA, {**visitor, "join": 500, "leave": 1000}], 1300, {"trace": ["neighbours", "changes"]})
    assert traced(result, "neighbours")[[499, 600, 999, 1100]].tolist() == [1, 2, 2, 1]
    assert traced(result, "changes")[[499, 999, -1]].tolist() == [0, 1, 2]
    assert delivered(result)[1150:].all()


def test_may_join_late_itself():
    assert delivered(run([TDMA], 600, {"join": 333}))[450:].all()


def test_stays_off_slots_in_which_it_never_hears_anybody():
    result = run([{**TDMA, "count": 2}], 500, warmup=200)
    me = result.summary["nodes"][2]
    assert me["attempts"] == me["throughput"]
    assert me["throughput"] >= 0.7 - 2 * LISTEN_SLOTS / 300  # it listens after collisions 64 and 128


def test_lost_packets_do_not_hide_the_schedule():
    result = run([TDMA], 3000, {"trace": ["no_model_fits"]}, link={"success": [0.95]}, warmup=500)
    assert "tdma (frame: 10, assigned: [1, 4, 5])" in notes(result)
    assert result.summary["nodes"][1]["attempts"] == pytest.approx(0.7, abs=0.01)
    assert not traced(result, "no_model_fits").any()


@pytest.mark.parametrize(
    "outsider",
    [
        {**TDMA, "frame": 101, "assigned": [0, 1, 5, 17, 18, 19, 40, 47, 66, 67, 80, 92]},
        {"mac": "batch-aloha", "q": 0.1, "batch": 8},
    ],
    ids=["long-frame", "bursts"],
)
def test_says_when_no_model_fits(outsider):
    result = run([outsider], 1100, {"fairness": 1, "trace": ["no_model_fits"]})
    assert traced(result, "no_model_fits")[-1] and "no model fits" in notes(result)


def test_plays_on_where_the_solver_gives_up(monkeypatch):
    def refuse(*arguments):
        raise Unsolvable("too large")

    monkeypatch.setattr("nodes.mac.model_learning.CertaintyEquivalentPolicy", refuse)
    result = run([TDMA], 300, {"trace": ["planned"]})
    assert delivered(result)[100:].all() and not traced(result, "planned").any()


def test_learns_on_the_loopback_radio_exactly_as_on_the_model():
    loopback, model = (
        run([TDMA, ALOHA], 300, radio=radio, coordinator={"processes": 0}) for radio in ("loopback", "model")
    )
    assert loopback.record.select(MAC_COLUMNS).equals(model.record.select(MAC_COLUMNS))
    assert notes(loopback) == notes(model)


def test_a_negative_fairness_is_refused():
    with pytest.raises(InputError, match="fairness"):
        run([], 10, {"fairness": -1})
