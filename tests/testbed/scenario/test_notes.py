import re
import warnings

import pytest
import yaml

import testbed
from testbed.examples import example_names
from testbed.scenario.notes import ScenarioNote

ALOHA = {"name": "far", "mac": "q-aloha", "q": 0.15, "count": 10}
POWER = {"mac": "power-aloha", "q_retry": 0.3, "count": 3, "scheme": "random", "levels": 3}
FADING = {"kind": "loopback", "snr_db": 25, "fading": "rayleigh"}


def notes(scenario, values=None):
    with warnings.catch_warnings(record=True, action="always", category=ScenarioNote) as caught:
        testbed.load_scenario(scenario, values)
    return [str(each.message) for each in caught if each.category is ScenarioNote]


@pytest.mark.parametrize(
    ("keys", "start"),
    [
        ({"radio": {"gains_db": {"far": -12}}}, "radio.gains_db has no effect: stations compensate"),
        (
            {"radio": {"gains_db": {"far": -12}, "gain_spread_db": 3}},
            "radio.gains_db, radio.gain_spread_db have",
        ),
        ({"radio": {"fading": "rayleigh", "rician_k_db": 3}}, "radio.rician_k_db has no effect"),
        ({"radio": {"coherence_slots": 5}}, "radio.coherence_slots has no effect"),
        (
            {"radio": "model", "modem": {"sic": True, "coding": "none"}},
            "modem.coding, modem.sic have no effect",
        ),
        ({"radio": "model", "coordinator": {"processes": 3}}, "coordinator.processes has no effect"),
        ({"radio": "pluto-emulated", "coordinator": {"processes": 3}}, "coordinator.processes has no effect"),
        ({"radio": "model", "link": "collision", "nodes": [POWER]}, "the choice of a power level has no"),
        ({"link": {"success": [1, 1]}}, "link has no effect: on waveforms"),
        ({"link": "collision", "nodes": [POWER]}, "link has no effect: on waveforms"),
        ({"modem": {"spreading_codes": 4}}, "modem.spreading_codes has no effect"),
        ({"modem": {"level_step_db": 4}}, "modem.level_step_db has no effect"),
        ({"modem": {"virtual_snr_db": 4}}, "modem.virtual_snr_db has no effect"),
        ({"fairness_window": 10_001}, "fairness_window has no effect"),
        ({"nodes": [ALOHA | {"join": 10_000}]}, "the entry far has no effect"),
        ({"nodes": [ALOHA | {"trace": "q"}], "record": "summary"}, "far.trace has no effect"),
    ],
)
def test_a_setting_without_effect_gets_one_note(keys, start):
    (note,) = notes({"nodes": [ALOHA]} | keys)
    assert note.startswith(start)


@pytest.mark.parametrize(
    "keys",
    [
        {"radio": {"gains_db": {"far": -12}, "equalise": False}},
        {"radio": {"fading": "rician", "rician_k_db": 3, "coherence_slots": 5}},
        {"modem": {"level_step_db": 4}, "nodes": [POWER]},
        {"link": "collision"},
    ],
)
def test_a_setting_with_effect_gets_none(keys):
    assert notes({"nodes": [ALOHA]} | keys) == []


@pytest.mark.parametrize("example", example_names())
def test_examples_get_no_note_as_bundled_or_as_stored_or_on_the_model_radio(example):
    stored = testbed.load_scenario(example).to_dict()
    assert notes(example) == notes(stored) == notes(stored, {"radio": "model"}) == []


def test_a_change_of_radio_names_what_it_drops_once():
    fading = testbed.load_scenario({"radio": FADING | {"adc_bits": 14}, "nodes": [ALOHA]})
    dropped = [
        "dropped radio.adc_bits, which the model radio does not have",
        "radio.snr_db, radio.fading have no effect: the model radio follows link; see link: {sinr_db: 4}",
    ]
    assert notes(fading, {"radio": "model"}) == notes(fading.to_dict(), {"radio.kind": "model"}) == dropped
    assert notes(fading.with_values({"radio": "model"}), {"seed": 2}) == []


def test_the_commands_tell_what_fading_does_to_theory_and_to_the_model_radio(cli, tmp_path):
    (tmp_path / "s.yaml").write_text(repr({"radio": FADING, "nodes": [ALOHA], "slots": 300}))
    printed = cli("run", "s.yaml").stdout
    assert "theory (exact for the link model alone)" in printed
    assert "Theory assumes link: capture, and leaves out radio.snr_db, radio.fading" in printed
    assert "captures that the link model forbids" in printed
    done = cli("run", "s.yaml", "--radio", "model", "--out", "out")
    assert (done.stdout + done.stderr).count("radio.snr_db, radio.fading have no effect") == 1
    assert "note: radio.snr_db, radio.fading have no effect" in cli("summary", "out").stdout


@pytest.mark.parametrize("profile", ["cabled", "ism-915", "ism-2400"])
def test_theory_leaves_out_nothing_that_only_a_profile_sets(profile):
    radio = {"kind": "pluto", "profile": profile, "uri": {"ap": "ip:127.0.0.1:1", "far": "ip:127.0.0.1:2"}}
    scenario = testbed.load_scenario({"radio": radio, "nodes": [ALOHA | {"count": 1}]})
    assert testbed.predict(scenario)["leaves_out"] == testbed.predict(scenario.to_dict())["leaves_out"] == []
    assert notes(scenario.to_dict(), {"radio": "model"}) == []
    assert testbed.predict(scenario, {"radio.tx_gain_db": -12})["leaves_out"] == ["radio.tx_gain_db"]


@pytest.mark.filterwarnings("ignore:link has no effect")
def test_a_multi_packet_link_on_the_default_modem_names_a_modem_that_comes_close():
    (note,) = notes("adaptive-aloha", {"radio": "loopback"})
    advice = re.search(r"the default modem is not this link.* modem: (\{.*\}) comes close", note)
    assert advice[0] in testbed.predict("adaptive-aloha", {"radio": "loopback"})["notes"][0]
    # Four packets in every slot: the example's link passes all of them, and the default modem none.
    four = {"link": {"success": [1, 1, 1, 1]}, "nodes": [ALOHA | {"q": 1, "count": 4}], "slots": 20}
    values = {"modem": yaml.safe_load(advice[1]), "coordinator.processes": 0}
    assert testbed.run(four, values, theory=False, store=False).summary["throughput"] > 3


def test_no_modem_is_named_for_a_link_that_spreading_does_not_give():
    (note,) = notes({"nodes": [ALOHA], "link": {"success": [0.9]}})
    assert "spreading" not in note
    assert "--radio model" in note
