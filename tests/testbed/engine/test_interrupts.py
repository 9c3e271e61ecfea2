"""Ctrl-C and SIGTERM end a run whose agent never returns, and name the agent."""

import json
import signal
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest

import testbed
from testbed.radios.model import ahead

AGENT = """\
from dataclasses import dataclass
from testbed import Agent, state, transmit

@dataclass
class Own(Agent):
    compiled = True
    stuck_in: int = 0
    count: int = state(0)

    def act(self, turn):
        while turn.slot == self.stuck_in:
            self.count = (self.count + 1) % 7
        return transmit()
"""
#: The command, with a thread that sends the signal once a replica has reached the slot's `act`.
COMMAND = """\
import signal, sys, threading, time
from testbed.cli.main import main
from testbed.radios.model.replica import Replica
from testbed.radios.model.state import ACT

number, slot = map(int, sys.argv[1:3])
del sys.argv[1:3]

boards = []

def compare_from(replica, first, original=Replica.compare_from):
    boards.append(replica.state.board[0])
    original(replica, first)

def stop_when_stuck():
    while not any((board["slot"], board["phase"]) == (slot, ACT) for board in boards):
        time.sleep(0.05)
    signal.pthread_kill(threading.main_thread().ident, number)

Replica.compare_from = compare_from
threading.Thread(target=stop_when_stuck, daemon=True).start()
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "slot"), [(signal.SIGTERM, 5000), (signal.SIGINT, 5)])
def test_a_compiled_agent_in_an_endless_loop_is_named(stop, slot):
    """Slot 5 is among those that are first compared with plain Python."""
    Path("own.py").write_text(AGENT)
    nodes = [{"mac": "q-aloha", "q": 0.1}, {"name": "mine", "mac": "own.py:Own", "stuck_in": slot}]
    radio = {"kind": "model", "compiled": True}
    Path("s.yaml").write_text(json.dumps({"radio": radio, "slots": 9000, "nodes": nodes}))
    command = [sys.executable, "-c", COMMAND, str(int(stop)), str(slot), "run", "s.yaml", "--out", "run"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"the compiled Own.act of mine had not returned in slot {slot}\n" in done.stderr
    assert slot == 5 or 0 < testbed.load_run("run").summary["slots"] <= slot


def test_a_plain_agent_is_named_with_its_node_and_line():
    looping = AGENT.replace("self.count = (self.count + 1) % 7", "raise KeyboardInterrupt")
    Path("own.py").write_text(looping)
    nodes = [{"name": name, "mac": "own.py:Own", "stuck_in": slot} for name, slot in [("a", 9), ("b", 3)]]
    with pytest.raises(KeyboardInterrupt) as caught:
        testbed.run({"radio": {"kind": "model", "compiled": False}, "nodes": nodes}, store=False)
    assert caught.value.__notes__ == [f"Own.act of b had not returned ({Path('own.py').resolve()}, line 12)"]


def test_closing_leaves_a_thread_that_does_not_finish(monkeypatch):
    monkeypatch.setattr(ahead, "_CLOSING_SECONDS", 0.01)
    released, ended = threading.Event(), []

    def job():
        yield
        ended.append(released.wait(60))

    with closing(ahead.work_ahead([job()], 1, 2, 4)) as items:
        next(items)
    assert not ended
    released.set()
