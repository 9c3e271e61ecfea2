"""Packets under the receiver's energy threshold leave their slot idle."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import testbed
from analysis.sinr import Sinr
from testbed import COLLISION, IDLE, SUCCESS
from testbed.studies.validation.receiver import audit_receiver
from testbed.theory.prediction import NoTheory

pytestmark = pytest.mark.filterwarnings("ignore::testbed.scenario.notes.ScenarioNote")

FADING = {
    "radio": {"kind": "model", "snr_db": 6, "fading": "rayleigh"},
    "link": {"sinr_db": 3.6},
    "nodes": [{"mac": "q-aloha", "q": 1}],
}
#: Over the noise. The default burst has 164 symbols, and noise alone must stay 6.5 deviations below.
THRESHOLD = stats.gamma.isf(stats.norm.sf(6.5), 164) / 164 - 1
LOOPS = pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "plain"])


def outcomes(scenario, values, slots):
    run = testbed.run(scenario, values, slots=slots, store=False, theory=False)
    return run.record["outcomes"].to_pylist()


@pytest.mark.parametrize(
    ("values", "threshold", "senders"),
    [
        ({}, THRESHOLD, 1),
        ({"q-aloha.count": 2}, THRESHOLD, 2),
        ({"modem.busy_threshold_db": 4}, 10**0.4 - 1, 1),
    ],
)
def test_the_share_of_idle_slots_is_that_of_deep_fades(values, threshold, senders):
    slots, expected = 40_000, stats.gamma.cdf(threshold / 10**0.6, senders)
    idle = outcomes(FADING, values, slots).count([IDLE]) / slots
    assert idle == pytest.approx(expected, abs=4 * math.sqrt(expected * (1 - expected) / slots))


def test_both_loops_have_the_same_idle_slots():
    compiled, plain = (outcomes(FADING, {"radio.compiled": each}, 300) for each in (True, False))
    assert compiled == plain and [IDLE] in plain


@pytest.mark.parametrize(
    ("snr_db", "sinr_db", "outcome"), [(-5, 3.6, IDLE), (0, 3.6, COLLISION), (-5, -8, SUCCESS)]
)
def test_a_packet_of_constant_power(snr_db, sinr_db, outcome):
    values = {"radio.fading": "none", "radio.snr_db": snr_db, "link.sinr_db": sinr_db}
    assert outcomes(FADING, values | {"radio.compiled": False}, 3) == [[outcome]] * 3


@pytest.mark.parametrize(
    ("k", "threshold", "powers"), [(0, 2, [4]), (0, 2, [1, 3]), (4, 2, [0.3, 0.5]), (0, 0.3, [0.4, 0.6])]
)
def test_the_probability_of_an_idle_slot_against_drawn_fades(k, threshold, powers):
    draws = 200_000
    scattered = np.random.default_rng(1).normal(scale=0.5**0.5, size=(draws, len(powers), 2)) @ [1, 1j]
    faded = abs(k**0.5 + scattered) ** 2 / (k + 1) * powers
    total, strongest = faded.sum(axis=1), faded.max(axis=1)
    idle = np.mean((total <= 0.6) & (strongest / (1 + total - strongest) < threshold))
    least, most = Sinr(threshold, 1.0, (1.0,), k, energy_threshold=0.6).idle_bounds(powers)
    error = 4 * math.sqrt(idle * (1 - idle) / draws)
    assert least - error < idle < most + error
    assert (least == most) == (threshold > 0.6)


def test_the_audit_expects_the_idle_slots_of_the_receiver_and_no_others():
    scenario = testbed.load_scenario(FADING, {"radio": "loopback", "coordinator.processes": 0, "slots": 1000})
    run = testbed.run(scenario, store=False, theory=False)

    def is_fault(values):
        findings = audit_receiver(scenario.with_values(values), run, 0.01)
        return next(finding.fault for finding in findings if finding.name == "false idles")

    assert not is_fault({})
    assert is_fault({"radio.snr_db": 25}) and is_fault({"radio.snr_db": 0})


@pytest.mark.slow
def test_validate_passes_in_deep_fades(cli):
    """Against noise alone the default modem decodes from 4 dB."""
    Path("fading.yaml").write_text(json.dumps(FADING | {"link": {"sinr_db": 4}}))
    cli("validate", "fading.yaml", "--radio", "loopback", "--set", "coordinator.processes=0")


@pytest.mark.parametrize("mac", ["tree", "idle-aloha", "model-aware"])
def test_no_theory_assumes_that_an_undetected_collision_is_heard(mac):
    scenario = {"radio": "model", "link": {"sinr_db": 3.6}, "nodes": [{"mac": mac, "count": 3}]}
    scenario["slots"], scenario["warmup"] = 10**6, 10**5
    assert testbed.predict(scenario, {"modem.busy_threshold_db": 10})["throughput"] > 0
    with pytest.raises(NoTheory, match="energy threshold"):
        testbed.predict(scenario, {"modem.busy_threshold_db": 50})


@dataclass
class Erasures(testbed.LinkRule):
    """Passes the packet of every third slot, and detects energy on channel `slot % 2` alone."""

    compiled = True

    def judge(self, packets):
        for k in range(len(packets.senders)):
            packets.chances[k] = 1.0 if packets.slot % 3 == 0 else 0.0

    def detects_energy(self, packets, channel):
        return channel == packets.slot % 2


@LOOPS
def test_a_users_link_sets_the_outcome(compiled):
    scenario = FADING | {"link": Erasures, "channels": [{"name": "a"}, {"name": "b"}]}
    assert outcomes(scenario, {"radio": {"kind": "model", "compiled": compiled}}, 4) == [
        [SUCCESS, IDLE],
        [IDLE, COLLISION],
        [COLLISION, IDLE],
        [SUCCESS, COLLISION],
    ]
