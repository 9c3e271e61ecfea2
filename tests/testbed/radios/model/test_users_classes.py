"""One class, one behaviour: it runs compiled as it does plain, or the difference is named."""

import re
import textwrap
from pathlib import Path

import pytest

import testbed

HEAD = """\
import math
from dataclasses import dataclass
import numpy as np
from testbed import SILENT, Agent, EbAloha, below, state, transmit, uniform
TABLE = np.zeros(4)
WEIGHTS = {0: 1}
def bump(values): values[0] += 1
def twice(values): return values * 2
"""
CLASS = """
@dataclass
class Mine(Agent):
    compiled = True
    n: int = state(0)
    x: float = state(0.0)
    flag: bool = state(False)
    counts: list = state([0, 0, 0])
    small: np.ndarray = state(np.zeros(5, np.uint8))
    values: np.ndarray = state(np.zeros(6))
    nothing: int = state(None)
    board = np.zeros(7)
    def setup(self, context):
        self.table = TABLE
        self.uneven = 0.5 if context.member else 0
        self.huge = 2**63
    def act(self, turn):
        {line}
        return transmit() if uniform(self) < 0.5 else SILENT
"""
LINE = (HEAD + CLASS).splitlines().index("        {line}") + 1


def run(source, compiled, trace=("n", "x", "flag"), slots=80, **node):
    Path("mine.py").write_text(HEAD + textwrap.dedent(source))
    nodes = [{"name": "me", "mac": "mine.py:Mine", "count": 2, "trace": trace, **node}]
    scenario = {"slots": slots, "radio": {"kind": "model", "compiled": compiled}, "nodes": nodes}
    return testbed.run(scenario, store=False, theory=False)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("self.n += 0.25", "self.n is of type int.*declare it as `float`"),
        ("self.n /= 2", "self.n is of type int"),
        ("self.flag += 1", "self.flag is of type bool.*declare it as `int`"),
        ("self.counts[0] += 0.5", "self.counts is of type int"),
        ("self.counts.append(1)", "fixed length"),
        ("self.values = self.values * 2", r"write `self.values\[:\] = ...`"),
        ("self.board[0] += 1", "self.board is shared"),
        ("self.table += 1", "self.table is shared"),
        ("bump(self.table)", "self.table is shared"),
        ("TABLE[0] += 1", "keep it in a field"),
        ("global WEIGHTS; WEIGHTS = 1", "keep it in a field"),
        ("self.n = WEIGHTS[0]", "a global must be"),
        ("import os", "move the import"),
        ("self.fresh = 1", "self.fresh does not exist by the end of setup; declare it"),
        ("self.nothing = 1", "self.nothing is None"),
        ("self.flag = self.huge > 0", "self.huge holds a whole number of more than 64 bits"),
    ],
)
def test_a_mistake_that_the_types_show_is_refused_with_its_line_and_the_fix(line, words):
    with pytest.raises(testbed.InputError, match=words) as caught:
        run(CLASS.format(line=line), True)
    in_helper = {"bump(self.table)": 7}
    assert f"mine.py, line {in_helper.get(line, LINE)}," in str(caught.value)


def test_a_refused_class_gives_its_plain_result():
    source = CLASS.format(line="self.n += 0.25")
    with pytest.warns(UserWarning, match="plain Python.*self.n"):
        assert run(source, None).record["me-0.n"][-1].as_py() == 20


def test_a_global_generator_is_not_compiled():
    with (
        pytest.warns(UserWarning, match="cannot be repeated"),
        pytest.raises(testbed.InputError, match="line"),
    ):
        run(CLASS.format(line="self.x = np.random.random()"), True)


def one_of(lines):
    """A class whose parameter `fault` picks a line, since compiling is slow."""
    cases = "\n        ".join(f"if self.fault == {k}: {line}" for k, line in enumerate(lines))
    return CLASS.format(line=cases).replace("compiled = True", "compiled = True; fault: int = 0")


#: No guard knows these. The values are worked out by hand.
DIFFERENCES = {
    "self.values[0] = 1; self.values[1:] += self.values[:-1]": r"self.values\[2\] is 1.0 compiled, and 0.0",
    "self.n = ~self.flag": "self.n is 1 compiled, and -1 in plain Python",
    "self.n = (self.values[0] == 0) + (self.values[1] == 0)": "self.n is 2 compiled, and True in",
    "self.n = len(twice(self.counts))": "self.n is 3 compiled, and 6 in",
    "before = self.counts[:]; self.counts[0] += 1; self.n = before[0]": "self.n is 1 compiled, and 0 in",
    "self.n = int(1e30 + turn.slot)": "and 1000000000000000019884624838656 in",
    "self.small[0] = turn.slot + 256": "only plain Python raises OverflowError",
    "self.n = 1 << (turn.slot - 1)": "only plain Python raises ValueError: negative shift",
    "return transmit() if ~self.flag < 0 else SILENT": "the result is 0 compiled, and 64 in",
    "self.n = ~self.flag if turn.slot == 999 else 0": "in slot 999: .*self.n is 1 compiled",
}


@pytest.mark.parametrize("line", DIFFERENCES)
def test_the_first_difference_from_plain_python_is_named(line):
    source, fault = one_of(DIFFERENCES), list(DIFFERENCES).index(line)
    with pytest.raises(testbed.InputError, match=DIFFERENCES[line]) as caught:
        run(source, True, slots=1000, fault=fault)
    assert "the agent of me differs from plain Python when compiled" in str(caught.value)
    assert f"mine.py, line {LINE - 1}, `def act" in str(caught.value)


def test_a_class_that_differs_runs_as_plain_python():
    with pytest.warns(UserWarning, match=r"running as plain Python.*self.values\[2\]"):
        found = run(one_of(DIFFERENCES), None, fault=0)
    assert found.record.equals(run(one_of(DIFFERENCES), False, fault=0).record)


@pytest.mark.parametrize(("start", "node"), [(50_000, {}), (3000, {"join": 3000}), (2000, {"count": 40})])
def test_a_difference_that_begins_late_stops_the_run_soon(start, node):
    source = one_of(["self.n = ~(turn.slot < 0) if turn.slot >= self.start else 0"])
    with pytest.raises(testbed.RunError, match="differs from plain Python") as caught:
        run(source.replace("fault: int", "start: int = 0; fault: int"), None, (), 60_000, start=start, **node)
    assert start <= int(re.search(r"in slot (\d+)", str(caught.value))[1]) <= start * 17 / 16 + 1


OTHER_METHODS = """
from testbed import LinkRule, Traffic
@dataclass
class Mine(Agent):
    compiled = True
    wrong: bool = False
    n: int = state(0)
    def act(self, turn): return transmit()
    def observe(self, feedback): self.n = ~feedback.heard if self.wrong else feedback.decoded[0]
@dataclass
class Source(Traffic):
    compiled = True
    wrong: bool = False
    def arrivals(self, slot): return abs(~self.wrong) if self.wrong else below(self, 2)
@dataclass
class Link(LinkRule):
    compiled = True
    wrong: bool = False
    def judge(self, packets):
        for k in range(len(packets.chances)): packets.chances[k] = abs(~self.wrong) / 2 if self.wrong else 0.5
"""


@pytest.mark.parametrize("part", ["the agent of me", "the traffic of me", "the link", None])
def test_every_compiled_method_is_compared(part):
    Path("mine.py").write_text(HEAD + OTHER_METHODS)
    arrival = {"class": "mine.py:Source", "wrong": part == "the traffic of me"}
    scenario = {
        "slots": 50,
        "radio": {"kind": "model", "compiled": True},
        "feedback": {"loss": 0.3, "delay": 2},
        "link": {"class": "mine.py:Link", "wrong": part == "the link"},
        "nodes": [
            {"name": "me", "mac": "mine.py:Mine", "wrong": part == "the agent of me", "arrival": arrival}
        ],
    }
    if part is None:
        assert testbed.run(scenario, store=False, theory=False).provenance["radio"]["compiled"]
    else:
        with pytest.raises(testbed.InputError, match=f"{part} differs from plain Python"):
            testbed.run(scenario, store=False, theory=False)


def test_a_name_may_be_reached_through_the_package():
    source = "import testbed\n" + CLASS.format(line="self.x = testbed.uniform(self)")
    assert run(source, True).record.equals(run(source, False).record)


FAULTS = {
    "self.n = 3 ** (turn.slot + 40)": "OverflowError.*64 bits",
    "self.n = turn.slot + 2**62; self.n += self.n": "OverflowError.*64 bits",
    "self.n = (turn.slot + 2**62) * 2": "OverflowError.*64 bits",
    "self.n = 1 << (turn.slot + 63)": "OverflowError.*64 bits",
    "self.x = 2 ** (turn.slot - 1)": "negative power",
    "self.x = 1 / turn.slot": "ZeroDivisionError",
    "self.x = (turn.slot - 1) ** 0.5": "not a real number",
    "self.x = math.log(turn.slot)": "not a real number",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_arithmetic_with_no_right_result_stops_the_run_at_its_line(fault):
    number = list(FAULTS).index(fault)
    with pytest.raises(testbed.RunError, match=FAULTS[fault]) as caught:
        run(one_of(FAULTS), True, fault=number)
    assert re.search(
        rf"slot 0: \w+: mine.py, line {LINE + number}, `.*{re.escape(fault)}`", str(caught.value)
    )


def test_what_compiles_agrees_with_plain_python():
    line = (
        "self.values *= 0.5; self.values[turn.slot % 6] += self.uneven; bump(self.values); bump(self.counts);"
        " self.x = 0.9 ** turn.slot + self.values.max() + self.table[0]; self.flag = self.small[0] == 1;"
        " self.n = sum(self.counts) + self.flag; self.small[0] = below(self, 2)"
    )
    compiled, plain = (run(CLASS.format(line=line), each).record for each in (True, False))
    assert compiled.equals(plain)


METHODS = """
import helpers

class Patient:
    def patience(self, turn): return 1
    @staticmethod
    def half(value): return value / 2

@dataclass
class Base(Patient, EbAloha):
    n: int = state(0)
    x: float = state(0.0)
    def act(self, turn):
        self.n += self.degree(turn, extra=2)
        return super().act(turn)
    def degree(self, turn, extra=0): return 100

@dataclass
class Mine(Base):
    LIMIT = 3
    @property
    def doubled(self): return 2 * self.n
    def degree(self, turn, extra=0):
        return self.patience(turn) + extra + sum([self.patience(turn) for _ in range(Mine.LIMIT)])
    def act(self, turn):
        self.x = self.half(self.doubled) + helpers.offset(self, turn)
        return super().act(turn) if turn.slot % 2 else super(Mine, self).act(turn)
    def observe(self, feedback):
        EbAloha.observe(self, feedback)
"""


def test_a_class_may_call_its_own_methods_and_its_parents():
    Path("helpers.py").write_text("def offset(agent, turn): return agent.patience(turn) / 4")
    compiled, plain = (run(METHODS, each, ("n", "x"), window=4).record for each in (True, False))
    assert compiled.equals(plain)
    assert compiled["me-1.x"].to_pylist() == [6 * slot + 0.25 for slot in range(80)]
    built_in = run("", True, (), mac="eb-aloha", window=4).record
    assert compiled["senders"] == built_in["senders"]
    edited = run(METHODS.replace("turn): return 1\n", "turn): return 2\n"), True, ("n",), window=4).record
    assert edited["me-0.n"][0].as_py() == 10
