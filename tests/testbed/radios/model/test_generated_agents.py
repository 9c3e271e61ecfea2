"""Agents that Hypothesis writes agree with plain Python in every slot that the compiled loop plays.

A compile is costly, so one class holds many programs, and its parameter `case` picks one.
"""

import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import testbed

SLOTS = 12
CLASS = """\
import math
from dataclasses import dataclass
import numpy as np
from testbed import SILENT, Agent, below, state, transmit, uniform

@dataclass
class Generated(Agent):
    compiled = True
    case: int
    n: int
    x: float
    flag: bool = state(True)
    low: int = state(0)  # a trace is a float, and would lose the last digits of n
    ints: list = state([1, -2, 3])
    floats: np.ndarray = state(np.array([0.5, -1.5, 4.0]))

    def twice(self, value):
        return value + value

    def act(self, turn):
{cases}
        self.low = self.n % 1009 + self.ints[0] % 1009 + self.ints[2] % 1009
        return transmit() if self.flag or self.floats[1] > 0 else SILENT
"""
FIRST_LINE = CLASS.splitlines().index("{cases}") + 1


def forms(templates, *parts):
    return st.builds(str.format, st.sampled_from(templates), *parts)


def between(operators):
    return [f"({{}} {operator} {{}})" for operator in operators.split()]


def expressions(depth):
    """Strategies for the text of an int, a float and a bool."""
    ints = st.sampled_from(
        ["self.n", "self.n", "turn.slot", "self.ints[turn.slot % 3]", "below(self, 5)", "2", "(-3)", "61"]
    )
    floats = st.sampled_from(
        ["self.x", "self.x", "uniform(self)", "self.floats[-2]", "0.1", "(-2.5)", "1e200"]
    )
    bools = st.sampled_from(["self.flag", "(turn.retries > 0)"])
    if not depth:
        return ints, floats, bools
    i, f, b = expressions(depth - 1)
    whole, number = i | i | b, i | f | b
    return (
        forms([*between("+ - * // % ** << >> & | ^"), "min({}, {})", "pow({}, {})"], i, whole)
        | forms(between("- * // % << >> ** &"), whole, whole)
        | forms(["(-{})", "(~{})", "abs({})", "self.twice({})"], i)
        | forms(["int({})", "round({})", "math.floor({})"], f),
        forms(between("+ - * / // % **"), f, number)
        | forms(between("- / **"), number, f)
        | forms(between("/"), whole, whole)
        | forms(["math.log({})", "math.sqrt({})", "math.exp({})", "float({})"], number),
        forms(between("< == >="), number, number)
        | forms(between("and or ^"), b, b)
        | forms(["(not {})"], number),
    )


INTS, FLOATS, BOOLS = expressions(2)
fitting = (
    forms(["self.n = {}", "self.n += {}", "self.n *= {}", "self.ints[turn.slot % 3] = {}"], INTS)
    | forms(["self.x = {}", "self.x += {}", "self.floats[turn.slot % 3] -= {}"], FLOATS)
    | forms(["self.flag = {}"], BOOLS)
)
#: Any value into any field, which may well not hold it.
careless = forms(
    ["self.n += {}", "self.flag = {}", "self.ints[0] = {}", "self.x = {}", "self.made = {}"],
    st.one_of(expressions(1)),
)
starts = st.tuples(
    st.integers(-9, 9) | st.sampled_from([2**31, 2**53 + 1, -(2**62), 2**63 - 1]),
    st.floats(-9, 9) | st.sampled_from([0.0, 1e-300, 1e19]),
)


def play(compiled, slots, **parameters):
    """The record as far as it goes, and the failure that ended it."""
    node = {"name": "me", "mac": "generated.py:Generated", "trace": ["n", "x", "flag", "low"], **parameters}
    scenario = {"slots": slots, "radio": {"kind": "model", "compiled": compiled}, "nodes": [node]}
    try:
        result, failure = testbed.run(scenario, store=False, theory=False), None
    except testbed.RunError as error:
        result, failure = error.run, str(error)
    return result.record.to_pylist() if result.summary["slots"] else [], failure


def compile_without_the_refused(programs):
    """Returns the cases that are left."""
    kept = dict(enumerate(programs))
    while True:
        cases = [f"        if self.case == {k}: {kept.get(k, 'pass')}" for k in range(len(programs))]
        Path("generated.py").write_text(CLASS.format(cases="\n".join(cases)))
        try:
            play(True, 1, case=-1, n=0, x=0.0)
            return kept
        except testbed.InputError as error:
            del kept[int(re.search(r"generated.py, line (\d+)", str(error))[1]) - FIRST_LINE]


def hold_to_plain_python(programs, values):
    """Returns how many slots were compared."""
    compared = 0
    for case, program in compile_without_the_refused(programs).items():
        for n, x in values:
            try:
                rows, failure = play(True, SLOTS, case=case, n=n, x=x)
            except testbed.InputError as refusal:
                assert "differs from plain Python" in str(refusal), program
                continue
            assert failure is None or "generated.py, line" in failure, program
            if rows:  # no further, since plain Python would go on to work out 3 ** 2 ** 62
                plain_rows, plain_failure = play(False, len(rows), case=case, n=n, x=x)
                assert plain_failure is None, (program, n, x)
                assert repr(rows).replace("-0.0", "0.0") == repr(plain_rows).replace("-0.0", "0.0"), (
                    program,
                    n,
                    x,
                )
                compared += len(rows)
    return compared


def check_generated(classes, cases, risky_cases):
    drawn = []

    # Drawn first, since shrinking would compile hundreds of classes. A failure names its program and values.
    @settings(
        max_examples=classes + 1,
        deadline=None,
        derandomize=True,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(
        st.lists(fitting, min_size=cases, max_size=cases, unique=True),
        st.lists(careless, min_size=risky_cases, max_size=risky_cases, unique=True),
        st.lists(starts, min_size=2, max_size=2, unique=True),
    )
    def draw(programs, risky, values):
        drawn.append((risky + programs, values))

    draw()
    compared = [hold_to_plain_python(*each) for each in drawn[1:]]  # the first is the simplest there is
    assert sum(compared) > classes * cases * 2 * SLOTS / 4, "refusing everything is no agreement"


pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_a_few_generated_agents():
    check_generated(classes=1, cases=5, risky_cases=0)


@pytest.mark.slow
def test_many_generated_agents():
    check_generated(classes=3, cases=25, risky_cases=2)
