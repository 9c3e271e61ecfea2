"""Nodes that share a variable get a warning, and those that share constants do not."""

import json
import warnings
from pathlib import Path

import pytest

import testbed

AGENT = """\
import functools, itertools, logging
import numpy as np
from testbed import SILENT, Agent, transmit
import shared_helper

OWNERS, TABLE, LAZY, NODES, IDS = {{}}, np.arange(4), [], [], itertools.count()
TURN, LOG = 0, logging.getLogger("own")

@functools.cache
def square(n):
    return n * n

class Own(Agent):
    busy = False
    weights = [1, 2]

    def setup(self, context):
        {setup}

    def act(self, turn, seen=[0]):
        global TURN
        {act}
        return transmit()
"""


def scenario(setup, act, count=3):
    Path("own.py").write_text(AGENT.format(setup=setup, act=act))
    Path("shared_helper.py").write_text("slot = -1\n")
    return {"radio": "model", "slots": 60, "nodes": [{"name": "a", "mac": "own.py:Own", "count": count}]}


def warnings_of(*arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        testbed.run(scenario(*arguments), store=False, theory=False)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("setup", "act", "name"),
    [
        ("pass", "OWNERS.setdefault(turn.slot, id(self))", "OWNERS"),
        ("pass", "TURN = (TURN + 1) % 2", "TURN"),  # ends as it began
        ("pass", "type(self).busy = turn.slot > 50", "Own.busy"),
        ("pass", "type(self).last = turn.slot", "Own.last"),
        ("pass", "self.weights[0] += 1", "Own.weights"),
        ("self.table = TABLE", "self.table[0] += 1", "TABLE"),
        ("pass", "shared_helper.slot = turn.slot", "shared_helper.slot"),
        ("pass", "seen[0] += 1", "a default argument of act"),
        ("self.number = next(IDS)", "pass", "IDS"),
        ("NODES.append(context.member)", "pass", "NODES"),
    ],
)
def test_a_shared_variable_is_named_once(setup, act, name):
    (warning,) = warnings_of(setup, act)
    assert warning.startswith(f"{name} changed") and "share no memory on other radios" in warning


@pytest.mark.parametrize(
    "arguments",
    [
        ("pass", "self.sum = TABLE[1] + self.weights[0] + TURN + shared_helper.slot + len(OWNERS)"),
        ("self.weights = list(self.weights)", "self.weights[0] += square(turn.slot); LOG.debug('act')"),
        ("LAZY or LAZY.extend(range(10))", "self.sum = LAZY[3]"),
        ("pass", "TURN += 1", 1),  # a lone node
    ],
)
def test_constants_and_own_fields_give_no_warning(arguments):
    assert warnings_of(*arguments) == []


def test_the_command_warns_of_a_scheduler_in_a_global(cli):
    act = "if OWNERS.setdefault(turn.slot, id(self)) != id(self): return SILENT"
    Path("s.yaml").write_text(json.dumps(scenario("pass", act)))
    done = cli("run", "s.yaml", "--json")
    assert json.loads(done.stdout)["throughput"] == 1
    assert "warning: OWNERS changed" in done.stderr
