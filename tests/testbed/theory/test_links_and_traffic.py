"""Theory under the SINR link, queues and imperfect feedback: known values, the model radio, and refusals."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import testbed
from analysis.sinr import Interferers, Sinr
from testbed.results.run import MAC_COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::testbed.scenario.notes.ScenarioNote")

ALOHA = {"name": "a", "mac": "q-aloha", "q": 0.15, "count": 5}
FAR = ALOHA | {"name": "far"}
ALWAYS = {"name": "a", "mac": "q-aloha", "q": 1}
RAYLEIGH = {"snr_db": 25, "fading": "rayleigh"}
NEAR_FAR = {"equalise": False, "gains_db": {"far": -10}}
POWER = {"mac": "power-aloha", "scheme": "random", "levels": 4, "q_retry": 0.4, "count": 5, "arrival": 0.3}
MIX = [
    ALOHA,
    {"name": "far", "mac": "fw-aloha", "window": 6, "count": 2},
    {"mac": "tdma", "frame": 5, "assigned": [0, 1]},
]
REPLICAS = 24


def sinr(nodes, radio, sinr_db=4, **more):
    return {"radio": {"kind": "model", **radio}, "link": {"sinr_db": sinr_db}, "nodes": nodes, **more}


def assert_agrees(scenario, keys=("throughput", "attempts")):
    """Within the whole width of the 95% interval, which is about four standard errors."""
    theory = testbed.predict(scenario)
    values = {
        "radio.kind": "model",
        "replicas": REPLICAS,
        "slots": 10_500,
        "warmup": 500,
        "record": "summary",
    }
    summary = testbed.run(scenario, values, store=False, theory=False).summary
    pairs = [(summary, theory, key) for key in keys]
    pairs += [(ours, its, "throughput") for ours, its in zip(summary["nodes"], theory["nodes"], strict=True)]
    for measured, expected, key in pairs:
        low, high = measured[f"{key}_ci"]
        assert abs(measured[key] - expected[key]) <= high - low + 1e-9, key
    assert theory["kind"] == "exact"


POISSON = {"nodes": [ALWAYS | {"arrival": {"poisson": 0.6}, "buffer": 5000}]}
KNOWN = {
    "rayleigh": (sinr([ALOHA, FAR], RAYLEIGH), "throughput", 0.5359),
    "poisson": (POISSON, "delay", 1 + 0.6 / (2 * 0.4)),
    "lost feedback": ({"feedback": {"loss": 0.2}, "nodes": [ALWAYS]}, "throughput", 0.8),
}


@pytest.mark.parametrize("case", KNOWN)
def test_known_values_come_out_of_predict_and_of_the_model_radio(cli, case):
    scenario, key, value = KNOWN[case]
    Path("s.yaml").write_text(json.dumps(scenario))
    assert json.loads(cli("predict", "s.yaml", "--json").stdout)[key] == pytest.approx(value, abs=5e-5)
    assert_agrees(scenario, [key])


@pytest.mark.parametrize(
    "scenario",
    [
        sinr(MIX, RAYLEIGH | NEAR_FAR | {"gain_spread_db": 6, "coherence_slots": 4}),
        sinr(MIX, {"snr_db": 12, "fading": "rician"} | NEAR_FAR, sinr_db=-2),
        sinr(MIX, {"snr_db": 20, "gain_spread_db": 8} | NEAR_FAR),
        sinr([ALOHA | {"q": 0.5}], {"snr_db": 10}, sinr_db=-5),
        sinr([POWER], {"snr_db": 6}, modem={"level_step_db": 3}),
        sinr(MIX, RAYLEIGH | NEAR_FAR, feedback={"loss": 0.3, "delay": 2}),
        sinr([ALWAYS | {"q": 0.7, "arrival": {"poisson": 0.5}, "buffer": 3}], RAYLEIGH | {"snr_db": 10}),
        {"nodes": [ALWAYS | {"q": 0.5, "arrival": 0.3, "buffer": 2}]},
    ],
    ids=["rayleigh", "rician", "steady", "many at once", "levels", "feedback", "poisson queue", "queue"],
)
def test_theory_agrees_with_the_model_radio(scenario):
    queued = "arrival" in scenario["nodes"][0]
    assert_agrees(scenario, ["throughput", "attempts", *["delay", "backlog"] * queued])


@pytest.mark.parametrize("k", [0.0, 4.0, 300.0])
def test_success_probabilities_agree_with_drawn_complex_gains(k):
    draws = np.random.default_rng(1).standard_normal((3, 200_000, 2)) @ [1, 1j] / math.sqrt(2)
    own, one, other = np.abs(math.sqrt(k) + draws) ** 2 / (k + 1)
    link = Sinr(0.8, 9.0, (1.0,), k)
    error = 4 * 0.5 / math.sqrt(len(own))
    passes = 6 * own >= 0.8 * (1 + 4 * one + 2.5 * other)
    assert link.success_probability(6, [Interferers(4), Interferers(2.5)]) == pytest.approx(
        passes.mean(), abs=error
    )
    assert link.virtual_table(3)[1] == pytest.approx(np.mean(0.8 * (1 + 9 * one) <= 9), abs=error)


def test_a_fade_holds_for_its_slots_and_both_loops_draw_the_same():
    radio = {"snr_db": 5, "fading": "rician", "coherence_slots": 10}
    compiled, plain = (
        testbed.run(sinr([ALWAYS], radio | {"compiled": flag}, slots=500), store=False).record.to_pydict()
        for flag in (True, False)
    )
    assert compiled == plain
    assert set(np.reshape(plain["delivered"], (-1, 10)).sum(axis=1)) == {0, 10}


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (sinr([{"mac": "eb-aloha", "window": 4}], RAYLEIGH), "eb-aloha does not cover fading"),
        (sinr([POWER | {"name": "far"}], NEAR_FAR), "does not cover unequal path gains"),
        (sinr([{"mac": "model-aware"}, ALOHA], RAYLEIGH), "model-aware does not cover fading"),
        ({"nodes": [POWER | {"arrival": {"poisson": 0.1}}]}, "no model covers the traffic"),
        ({"nodes": [POWER | {"deadline": 5}]}, "deadlines"),
        ({"nodes": [POWER], "feedback": {"delay": 1}}, "late feedback"),
        ({"nodes": [{"mac": "mtoa-l", "null_actions": 4}], "feedback": {"loss": 0.1}}, "lost feedback"),
        ({"nodes": [ALOHA | {"arrival": {"poisson": 0.1}}]}, "needs saturated nodes"),
        ({"nodes": [ALWAYS | {"arrival": {"period": 3}}]}, "Bernoulli or Poisson"),
        (POISSON | {"feedback": {"loss": 0.1}}, "lost or late feedback"),
        (sinr(POISSON["nodes"], RAYLEIGH | {"coherence_slots": 2}), "a new fade"),
        ({"nodes": [ALWAYS | {"arrival": {"poisson": 1.2}, "buffer": 5000}]}, "too long"),
    ],
)
def test_what_no_model_covers_is_refused(scenario, words):
    with pytest.raises(testbed.NoTheory, match=words):
        testbed.predict(scenario)


def test_a_users_link_has_no_theory():
    class Deaf(testbed.LinkRule):
        def judge(self, packets):
            pass

    with pytest.raises(testbed.NoTheory, match="a class of your own"):
        testbed.predict({"link": Deaf, "nodes": [ALOHA]})


def test_validate_keeps_the_drawn_gains_for_its_other_runs():
    scenario = sinr([ALOHA], RAYLEIGH | {"equalise": False, "gain_spread_db": 15}, slots=20_000)
    assert testbed.validate(scenario, store=False).to_dict()["verdict"] == "passed"


def test_without_fading_the_waveforms_give_the_record_of_the_sinr_link():
    radio = {"snr_db": 25, "equalise": False, "gains_db": {"far": -14}}
    scenario = sinr([ALOHA | {"count": 2, "q": 0.3}, FAR | {"count": 2, "q": 0.3}], radio, slots=300)
    model, waveforms = (
        testbed.run(scenario, radio=kind, store=False).record.select(MAC_COLUMNS).to_pydict()
        for kind in ("model", "loopback")
    )
    assert sum(len(fates) > 1 and any(fates) for fates in model["delivered"]) > 30
    assert model == waveforms


@pytest.mark.slow
@pytest.mark.parametrize("paths", [{}, NEAR_FAR], ids=["equal", "near-far"])
def test_in_rayleigh_fading_the_sinr_link_predicts_the_waveforms(paths):
    scenario = sinr([ALOHA, FAR], RAYLEIGH | paths, slots=20_000, coordinator={"processes": 0})
    summary = testbed.run(scenario, radio="loopback", store=False).summary
    error = 0.5 / math.sqrt(scenario["slots"])
    # At the receiver's own threshold the true gap is within 0.02. At 3.6 dB none is left.
    for sinr_db, gap in ((4, 0.02), (3.6, 0.0)):
        theory = testbed.predict(scenario, {"link.sinr_db": sinr_db})
        for nodes in (slice(0, 5), slice(5, 10), slice(0, 10)):
            ours, its = (
                sum(node["throughput"] for node in each["nodes"][nodes]) for each in (summary, theory)
            )
            assert abs(ours - its) < gap + 3.5 * error
