"""Naming the compiled code that a thread is stuck in. It has no Python frames, so the board is read."""

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from testbed.radios.model.comparison import METHODS
from testbed.radios.model.replica import Replica
from testbed.radios.model.state import JUDGE
from testbed.scenario.model import Scenario

#: A call that lasts this long after an interrupt is named.
_STALL_SECONDS = 0.5


@contextmanager
def naming_stalls(scenario: Scenario) -> Iterator[None]:
    """Add a note to a KeyboardInterrupt for each method that does not return."""
    try:
        yield
    except (KeyboardInterrupt, GeneratorExit) as error:
        # A generator of blocks is closed if the interrupt came while its caller had one.
        interrupt = error.__context__ if isinstance(error, GeneratorExit) else error
        if isinstance(interrupt, KeyboardInterrupt) and (calls := _running_calls(scenario)):
            time.sleep(_STALL_SECONDS)
            for call in sorted(calls & _running_calls(scenario)):
                interrupt.add_note(call)
        raise


def _running_calls(scenario: Scenario) -> set[str]:
    """The replicas are found on the threads' stacks, so the loop does nothing for this."""
    replicas: list[Replica] = [
        frame.f_locals["self"]
        for innermost in sys._current_frames().values()
        for frame, _ in traceback.walk_stack(innermost)
        if frame.f_code is Replica.run.__code__
    ]
    calls = set()
    for replica in replicas:
        slot, phase, group = replica.state.board[["slot", "phase", "culprit"]].item(0)
        is_this_run = replica.groups[0].stations[0].spec is scenario.groups[0]
        if is_this_run and (kernel := replica.kernels.get((group, phase))):
            method = f"{type(kernel.instances[0]).__name__}.{METHODS[phase]}"
            owner = "the link" if phase == JUDGE else replica.groups[group].stations[0].spec.name
            calls.add(f"the compiled {method} of {owner} had not returned {replica.when(slot, phase)}")
    return calls
