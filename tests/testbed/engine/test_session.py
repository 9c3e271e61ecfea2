"""The ends of a run: its start, its last slot, and the slot in which it is stopped."""

import gc
from pathlib import Path

import pytest

import testbed
from nodes.errors import RunError
from testbed.engine.session import Session

COUNTER = """\
from dataclasses import dataclass
from testbed import SILENT, Agent, state

@dataclass
class Counter(Agent):
    compiled = True
    observed: int = state(0)

    def act(self, turn):
        return SILENT

    def observe(self, feedback):
        self.observed += 1

    def artifacts(self):
        return {"txt": b"%d" % self.observed}
"""
PLAIN = {"kind": "model", "compiled": False}


@pytest.mark.parametrize(
    "radio", [{"kind": "model", "compiled": True}, PLAIN, "loopback"], ids=["compiled", "plain", "loopback"]
)
def test_observe_follows_every_slot_in_which_a_node_is_active(radio):
    Path("counter.py").write_text(COUNTER)
    spans = {"all": {}, "leaves": {"leave": 40}, "joins": {"join": 99}, "to-the-end": {"leave": 100}}
    nodes = [{"name": name, "mac": "counter.py:Counter", **span} for name, span in spans.items()]
    run = testbed.run({"radio": radio, "slots": 100, "replicas": 2, "nodes": nodes}, theory=False)
    for replica in ("", ".r1"):
        assert [int(run.artifacts[f"{name}{replica}.txt"]) for name in spans] == [100, 40, 1, 100]


def test_a_finished_slot_is_handed_over_even_if_the_next_cannot_begin():
    def script(replica, slot):
        if slot == 3:
            raise KeyboardInterrupt
        return {}

    slots = []
    with Session(testbed.load_scenario("tdma-aloha", {"radio": PLAIN})) as session:
        with pytest.raises(KeyboardInterrupt):
            slots.extend(result.slot for result in session.results(script))
        assert slots == [0, 1, 2]


def test_a_run_that_fails_before_its_first_slot_leaves_no_folder():
    Path("counter.py").write_text(COUNTER.replace("return SILENT", "raise KeyError"))
    with pytest.raises(RunError, match="slot 0") as caught:
        testbed.run({"radio": PLAIN, "nodes": [{"mac": "counter.py:Counter"}]}, out="run")
    assert caught.value.run.summary["slots"] == 0
    assert not Path("run").exists()


def test_a_run_leaves_the_cycle_collector_as_it_was():
    before, during = gc.get_threshold(), []
    testbed.run(
        "tdma-aloha", radio="model", slots=10, store=False, watch=lambda _: during.append(gc.get_threshold())
    )
    assert gc.get_threshold() == before != during[0]
