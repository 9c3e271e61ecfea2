"""Threshold ALOHA, from Yavascan and Uysal, "Analysis of Slotted ALOHA with an Age Threshold"."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from nodes.mac.agent import (
    SILENT,
    Agent,
    Context,
    Count,
    Feedback,
    Probability,
    Turn,
    padded,
    state,
    transmit,
)
from nodes.mac.streams import uniform


@dataclass
class ThresholdAloha(Agent):
    """Sends with probability `q` (tau) once its age of information has reached `threshold` (Gamma).

    A node knows its age from its ACKs. The nodes start with ages spread evenly up to the threshold: if
    all reached it together, they would congest the channel.
    """

    compiled: ClassVar[bool] = True
    observes_when_silent: ClassVar[bool] = False

    threshold: Count
    q: Probability

    age: int = state(0)  #: at the start of the slot
    newest: int = state(0)  #: the slot in which its newest acknowledged packet was generated
    saturated: bool = state(True)
    made: NDArray[np.int64] = state(np.zeros(0, np.int64))  #: generation slots of packets in flight; a ring

    def setup(self, context: Context) -> None:
        self.newest = context.spec.join - 1 - context.index * self.threshold // context.network.size
        self.saturated = context.spec.arrival is None
        self.made = padded(np.zeros(context.network.feedback_delay + 1), np.int64)

    def act(self, turn: Turn) -> int:
        self.age = turn.slot - self.newest
        if self.age < self.threshold or uniform(self) >= self.q:
            return SILENT
        self.made[turn.slot % len(self.made)] = turn.slot if self.saturated else turn.slot - turn.age + 1
        return transmit()

    def observe(self, feedback: Feedback) -> None:
        if feedback.sent and feedback.ack:
            self.newest = max(self.newest, self.made[feedback.slot % len(self.made)])
