import json
import math
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from analysis.link import MEASURED, Link
from testbed.scenario.model import Scenario

probability = st.floats(0, 1)
protocols = st.one_of(
    st.fixed_dictionaries({"mac": st.just("tdma"), "frame": st.integers(3, 9), "assigned": st.just([0, 2])}),
    st.fixed_dictionaries({"mac": st.just("q-aloha"), "q": probability}),
    st.fixed_dictionaries({"mac": st.just("fw-aloha"), "window": st.integers(1, 9)}),
    st.fixed_dictionaries(
        {"mac": st.just("eb-aloha"), "window": st.integers(1, 4), "max_stage": st.integers(0, 3)}
    ),
)
placements = st.fixed_dictionaries(
    {"count": st.integers(1, 3), "channel": st.sampled_from("ab")},
    optional={"join": st.integers(0, 40), "leave": st.integers(41, 200)},
)
traffic = st.just({}) | st.fixed_dictionaries({"arrival": probability, "buffer": st.integers(1, 4)})
links = st.sampled_from(["capture", "collision"]) | st.fixed_dictionaries(
    {"success": st.lists(probability, min_size=1, max_size=4)}
)


def run(scenario, compiled, **values):
    radio = {"kind": "model", "compiled": compiled}
    return testbed.run(scenario, {"radio": radio, **values}, store=False, theory=False)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(protocols, placements, traffic), min_size=1, max_size=4), links, st.integers(0, 99))
def test_compiled_and_plain_python_agree_slot_for_slot(entries, link, seed):
    scenario = {
        "slots": 120,
        "warmup": 10,
        "replicas": 2,
        "seed": seed,
        "link": link,
        "fairness_window": 25,
        "channels": [{"name": "a"}, {"name": "b", "capacity": 3}],
        "nodes": [{"name": f"n{i}", **a, **b, **c} for i, (a, b, c) in enumerate(entries)],
    }
    compiled, plain = run(scenario, True), run(scenario, False)
    assert compiled.record.equals(plain.record)
    for key in ("throughput", "attempts", "jain", "backlog", "delay", "backlogged_delay", "drops"):
        assert compiled.summary[key] == pytest.approx(plain.summary[key])


def test_both_loops_read_a_measured_link_alike():
    node = {"mac": "power-aloha", "scheme": "random", "levels": 3, "q_retry": 0.5, "count": 4, "arrival": 0.5}
    chances = np.random.default_rng(0).random((3, 3, 21))
    link = Link(MEASURED, level_step_db=3.0, first_ratio_db=-10.0, ratio_step_db=1.0, chances=chances)
    records = []
    for compiled in (True, False):
        base = testbed.load_scenario(
            {"slots": 500, "radio": {"kind": "model", "compiled": compiled}, "nodes": [node]}
        )
        fields = {name: getattr(base, name) for name in Scenario.__dataclass_fields__}
        records.append(testbed.run(Scenario(**fields | {"link": link}), store=False, theory=False).record)
    assert records[0].equals(records[1])


def test_a_success_table_gives_each_packet_its_probability():
    scenario = {
        "slots": 100_000,
        "link": {"success": [1, 1, 0.7]},
        "nodes": [{"mac": "q-aloha", "q": 1, "count": 3}],
    }
    assert run(scenario, True).summary["throughput"] == pytest.approx(
        2.1, abs=4 * math.sqrt(3 * 0.21 / 100_000)
    )


def test_adding_a_node_leaves_the_draws_of_the_others_alone():
    aloha = {"name": "a", "mac": "q-aloha", "q": 0.3}
    alone = run({"slots": 1000, "nodes": [aloha]}, True)
    beside = run({"slots": 1000, "nodes": [aloha | {"name": "b"}, aloha]}, True)
    assert [0 in row for row in alone.record["senders"].to_pylist()] == [
        1 in row for row in beside.record["senders"].to_pylist()
    ]


def user_agent(act, top="", fields=""):
    """A scenario whose one node runs a user's class that opts in to compiling."""
    head = f"""
        from dataclasses import dataclass
        import numpy as np
        from testbed import SILENT, Agent, state, transmit
        {top}

        @dataclass
        class Mine(Agent):
            compiled = True
            {fields}

            def act(self, turn):
                {act}
        """
    Path("mine.py").write_text(textwrap.dedent(head))
    Path("s.yaml").write_text("slots: 120\nradio: model\nnodes: [{name: me, mac: 'mine.py:Mine'}]")
    return "s.yaml"


def test_an_edit_anywhere_in_the_call_tree_is_never_served_stale_code(cli):
    scenario = user_agent("return transmit() if due(turn.slot) else SILENT", top="from timing import due")
    Path("timing.py").touch()
    for period, comparison, expected in [(2, "==", 1 / 2), (3, "==", 1 / 3), (3, "!=", 2 / 3)]:
        Path("timing.py").write_text(
            f"PERIOD = {period}\ndef due(slot): return slot % PERIOD {comparison} 0\n"
        )
        done = cli("run", scenario, "--set", "radio.compiled=true", "--json")
        assert json.loads(done.stdout)["throughput"] == pytest.approx(expected)


def test_an_agent_that_cannot_compile_runs_as_plain_python():
    scenario = user_agent(
        "return transmit() if self.plan[turn.slot % 2] else SILENT", fields="plan: dict = state({0: 1, 1: 0})"
    )
    with pytest.warns(UserWarning, match="plain Python, because the agent of me does not compile"):
        result = run(scenario, None)
    assert (result.summary["throughput"], result.provenance["radio"]) == (0.5, {"compiled": False})
    with pytest.raises(testbed.InputError, match="does not compile"):
        run(scenario, True)


@pytest.mark.parametrize(
    "damage",
    [
        "del numba.core.typed_passes.BaseNativeLowering",
        "sys.modules['numba.core.compiler_machinery'] = None",
        "del numba.core.untyped_passes.InlineClosureLikes",
    ],
    ids=["a base class", "a module", "a pass"],
)
def test_without_one_of_numbas_internals_a_run_is_plain_and_says_so(damage, tmp_path):
    code = f"""
        import sys, numba.core.typed_passes, numba.core.untyped_passes, testbed
        {damage}
        run = testbed.run("tdma-aloha", radio="model", slots=200, store=False, theory=False)
        print(run.provenance["radio"]["compiled"], run.summary["throughput"])
        """
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, env=empty_cache, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", str(run("tdma-aloha", True, slots=200).summary["throughput"])]
    assert "running as plain Python, because" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("act", "cause"),
    [
        ("return transmit() if self.table[turn.slot] else SILENT", "IndexError"),
        ("return transmit(channel=turn.slot // 50)", "act returned"),
    ],
)
def test_a_failing_agent_is_named_and_its_slots_are_kept(compiled, act, cause):
    scenario = user_agent(act, fields="table: np.ndarray = state(np.ones(50))")
    with pytest.raises(testbed.RunError, match=f"agent of me failed in slot 50: .*{cause}") as caught:
        run(scenario, compiled)
    assert caught.value.run.summary["complete"] is False
    assert len(caught.value.run.record) == 50
