"""What a learner sees: the last few slots on each of its channels."""

from collections.abc import Container, Sequence

import numpy as np

from nodes.learning.network import Floats
from nodes.outcomes import COLLISION, UNHEARD

#: For each slot and channel: we sent; somebody else was heard; a packet was lost.
FEATURES = ("sent", "busy", "lost")
#: Each feature's value for (no, yes). What is unknown, as after a missed broadcast, is 0.
SENT, BUSY, LOST = (-0.5, 0.5), (-1.0, 1.0), (0.0, 1.0)


class History:
    """The last `length` slots on `channels`, oldest first, as seen by the nodes in `own`."""

    def __init__(self, length: int, channels: Sequence[int], own: Container[int]) -> None:
        self.channels, self.own = channels, own
        self.step_size = len(FEATURES) * len(channels)
        #: The state, preceded by the slot that has just left it.
        self.window: Floats = np.zeros((length + 1) * self.step_size, np.float32)
        self.busy = [False] * len(channels)  #: in the latest slot

    @property
    def state(self) -> Floats:
        """A view made anew each time, since a stored one would not follow a copy of the history."""
        return self.window[self.step_size :]

    def push(self, sent: Sequence[bool], outcomes: Sequence[int], decoded: Sequence[int]) -> None:
        """Add a slot. `sent` follows `self.channels`; the others are as in `Feedback`."""
        ours: set[int] = set()
        theirs: set[int] = set()
        for node, channel in enumerate(decoded):
            (ours if node in self.own else theirs).add(channel)
        step: list[float] = []
        self.busy = []
        for channel, used in zip(self.channels, sent, strict=True):
            collided = bool(outcomes[channel] == COLLISION)
            self.busy.append(collided or channel in theirs)
            lost = collided or (used and channel not in ours)
            heard = (0.0, 0.0) if outcomes[channel] == UNHEARD else (BUSY[self.busy[-1]], LOST[lost])
            step += SENT[used], *heard
        self.window[: -self.step_size] = self.state
        self.window[-self.step_size :] = step
