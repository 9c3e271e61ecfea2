import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

import testbed
from nodes.errors import InputError
from testbed.examples import example_names
from testbed.studies.validation import runner
from testbed.studies.validation.compare import compare
from testbed.studies.validation.runner import validate

EB_ALOHA = {
    "slots": 5000,
    "nodes": [{"name": "eb", "mac": "eb-aloha", "window": 2, "max_stage": 2, "count": 3}],
}


def on_model(scenario, values=None, **options):
    return validate(scenario, values, radio="model", store=False, **options)


def timeline(scenario, **values):
    return testbed.run(scenario, values, radio="model", store=False, theory=False).timeline


def radio_differs(scenario, seed, runs, **fault):
    """The model with another seed stands in for a radio that shares no random number with the model."""
    scenario = testbed.load_scenario(scenario)
    radio, model = (
        timeline(scenario, seed=10**6 + seed, **fault),
        timeline(scenario, seed=seed, replicas=runs),
    )
    twin = timeline(scenario, seed=2 * 10**6 + seed)
    rows = compare(scenario, None, radio, [twin, model], runner.MARGIN).rows
    return [row.name for row in rows if row.outcome == "differs"]


def test_a_sound_receiver_passes_and_leaves_its_verdict_in_the_folder(cli):
    done = cli("validate", "tdma-aloha", "--slots", 1000, "--out", "out", "--junit", "junit.xml")
    assert re.search(r"aloha\.throughput +0\.1400 +\S+ ± \S+ +\S+ ± \S+ +agrees", done.stdout)
    assert "PASSED" in done.stdout
    assert json.loads(Path("out/validation.json").read_text())["passed"]
    assert ElementTree.parse("junit.xml").getroot().get("failures") == "0"


def test_low_snr_fails_and_names_the_missed_packets(cli):
    arguments = ["--slots", 1000, "--set", "radio.snr_db=4", "--json", "--junit", "junit.xml"]
    arguments += ["--set", "coordinator.processes=0"]
    result = json.loads(cli("validate", "tdma-aloha", *arguments, code=3).stdout)
    assert result["verdict"] == "failed"
    assert result["causes"][0].startswith("missed lone packets")
    assert (
        ElementTree.parse("junit.xml").find(".//testcase[@name='receiver: missed lone packets']/failure")
        is not None
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "link", "cause"),
    [
        ("capture", "collision", "unexpected capture"),
        ("tdma-aloha", {"success": [1, 1]}, "packets lost in overlaps"),
    ],
)
def test_a_wrong_link_model_is_named(example, link, cause):
    result = validate(example, {"link": link}, slots=400, store=False, model_runs=8)
    assert not result
    assert [finding.name for finding in result.findings if finding.fault] == [cause]


def test_void_slots_are_reported_but_do_not_fail():
    result = on_model("tdma-aloha")
    result.run.summary |= {"void_slots": 2500, "void_reasons": {"late": 2500}}
    assert result
    assert "void slots: 2,500 were repeated, a loss of 20.0% of the air time (late 2,500)" in result.remarks


@pytest.mark.parametrize("slots", [1, 10, 60])
def test_a_short_run_is_inconclusive(slots):
    result = on_model("tdma-aloha", slots=slots)
    assert (result.verdict, bool(result)) == ("inconclusive", False)
    assert "too short to tell" in repr(result)


def test_the_suggested_length_is_enough():
    suggested = int(on_model("tdma-aloha", slots=60).causes[0].split()[-1])
    assert on_model("tdma-aloha", slots=suggested)


@pytest.mark.parametrize(
    "nodes",
    [
        [{"mac": "tdma", "frame": 70, "assigned": list(range(30))}],  # no spread, and the last frame is cut
        [{"mac": "q-aloha", "q": 1, "count": 2}],  # nothing ever gets through
        [
            {"mac": "q-aloha", "q": 0.5},
            {"name": "late", "mac": "q-aloha", "q": 0.9, "join": 700, "leave": 900},
        ],
        [{"mac": "q-aloha", "q": 0.005, "count": 200}],
    ],
)
def test_awkward_but_correct_scenarios_pass(nodes):
    result = on_model({"slots": 2000, "nodes": nodes}, model_runs=16)
    assert result, result


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({"throughput": 0.36}, "failed"),
        ({"throughput": 0.36, "kind": "approximate", "tolerance": 0.02}, "passed"),
        ({"throughput": 0.33, "kind": "approximate", "tolerance": 0.02}, "failed"),
        ({"throughput": 0.38, "kind": "approximate", "tolerance": 0.08}, "inconclusive"),
        ({"throughput": 0.42, "kind": "bound"}, "passed"),
        ({"throughput": 0.6, "kind": "bound"}, "inconclusive"),
        ({"throughput": 0.36, "kind": "bound"}, "failed"),
    ],
)
def test_theory_is_held_to_what_its_kind_promises(monkeypatch, change, verdict):
    truth = runner.predict(testbed.load_scenario("tdma-aloha"))
    monkeypatch.setattr(runner, "predict", lambda _: truth | change)
    assert on_model("tdma-aloha").verdict == verdict


def test_a_fair_optimum_bounds_the_weighted_total_and_not_the_plain_one():
    nodes = [{"name": "aloha", "mac": "q-aloha", "q": 0.2}, {"name": "me", "mac": "dlma", "fairness": 1}]
    scenario = testbed.load_scenario({"slots": 5000, "radio": "model", "nodes": nodes})
    theory = runner.predict(scenario)

    def total_against_theory(**node):
        played = timeline(
            {"slots": 5000, "nodes": [nodes[0] | node, {"name": "me", "mac": "q-aloha", "q": 0.9}]},
            replicas=8,
        )
        return [row.outcome for row in compare(scenario, theory, played, [played], 0.01).rows[:2]]

    assert theory["throughput"] < 0.6  # the greedy node gives 0.74 in all, yet is worse by the utility
    assert total_against_theory() == [None, "agrees"]
    assert total_against_theory(q=0.01) == [None, "differs"]


def test_a_run_that_is_still_settling_is_inconclusive():
    node = {"mac": "power-aloha", "scheme": "same", "count": 50, "arrival": 0.005, "q_retry": 0.12}
    result = on_model({"slots": 3000, "nodes": [node]})
    assert result.verdict == "inconclusive"
    assert "has not settled" in result.causes[0]


def test_a_radio_that_treats_one_node_badly_differs_though_the_total_agrees():
    nodes = [{"name": name, "mac": "q-aloha", "q": 0.5} for name in "ab"]
    assert radio_differs({"slots": 10_000, "nodes": nodes}, 1, 32, **{"a.q": 0.4, "b.q": 0.6}) == [
        "a.throughput",
        "b.throughput",
    ]


def test_another_winner_of_a_monopoly_is_no_difference():
    node = {"mac": "mtoa-l", "count": 8, "null_actions": 10, "learning_rate": 0.9, "threshold": 0}
    assert [radio_differs({"slots": 2000, "nodes": [node]}, seed, 2) for seed in range(10)] == [[]] * 10


def test_with_nothing_to_compare_nothing_passes():
    with pytest.raises(InputError, match="no theory"):
        validate("bernoulli-traffic", radio="model")
    assert not Path("runs").exists()


def test_the_documented_pytest_use_runs():
    page = (Path(__file__).parents[4] / "docs" / "validation.md").read_text(encoding="utf-8")
    scope = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], scope)
    scope["test_backoff_matches_theory"]()


@pytest.mark.slow
def test_a_correct_scenario_fails_at_most_2_percent_of_200_seeds():
    against_theory = {seed for seed in range(200) if not on_model(EB_ALOHA, seed=seed)}
    against_model = {seed for seed in range(200) if radio_differs(EB_ALOHA, seed, 63)}
    print(f"false alarms: {len(against_theory)} against theory, {len(against_model)} against the model")
    assert len(against_theory | against_model) <= 4


@pytest.mark.slow
def test_a_loss_of_a_tenth_shows_in_throughput_alone():
    caught = sum(
        bool(radio_differs(EB_ALOHA, seed, 63, link={"success": [0.9]}, slots=5000)) for seed in range(40)
    )
    print(f"caught {caught} of 40")
    assert caught >= 32


@pytest.mark.slow
@pytest.mark.parametrize("example", example_names())
def test_every_example_with_a_theory_passes(example, request):
    if testbed.load_scenario(example).radio.kind == "pluto-emulated":
        request.getfixturevalue("needs_libiio")
    try:
        runner.predict(testbed.load_scenario(example))
    except testbed.NoTheory as reason:
        pytest.skip(f"no theory: {reason}")
    result = validate(example, store=False)
    assert result, result
