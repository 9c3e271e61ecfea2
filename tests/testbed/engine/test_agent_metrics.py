"""`Agent.metrics` reaches the tally from every loop."""

from pathlib import Path

import pytest

import testbed

SOURCE = """\
from dataclasses import dataclass
from testbed import SILENT, Agent, state

@dataclass
class Counter(Agent):
    compiled = True
    broken: bool = False
    observed: int = state(0)
    replica: int = state(0)

    def setup(self, context):
        self.replica = context.replica

    def act(self, turn):
        return SILENT

    def observe(self, feedback):
        self.observed += 1

    def metrics(self):
        return {"observed": "many" if self.broken else self.observed, "replica": self.replica}
"""
RADIOS = pytest.mark.parametrize(
    "radio",
    [{"kind": "model", "compiled": True}, {"kind": "model", "compiled": False}, "loopback"],
    ids=["compiled", "plain", "loopback"],
)


def metrics(radio, **entry):
    Path("counter.py").write_text(SOURCE)
    nodes = [{"mac": "q-aloha", "q": 0.1}, {"mac": "counter.py:Counter", "count": 2, "join": 10, **entry}]
    scenario = {"radio": radio, "slots": 40, "replicas": 2, "nodes": nodes, "feedback": {"delay": 3}}
    seen = []
    testbed.run(scenario, store=False, theory=False, watch=seen.append)
    return seen[0].tally.agent_metrics


@RADIOS
def test_each_node_of_each_replica_gives_its_numbers_after_its_last_feedback(radio):
    assert metrics(radio) == {(r, n): {"observed": 40 - 10 - 3, "replica": r} for r in (0, 1) for n in (1, 2)}


@RADIOS
def test_a_value_that_is_no_number_gets_a_warning(radio):
    with pytest.warns(UserWarning, match=r"Counter.metrics is not used.*returned dict with str"):
        assert metrics(radio, broken=True) == {}
