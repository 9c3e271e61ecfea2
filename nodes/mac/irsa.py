"""Irregular repetition slotted ALOHA (IRSA)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le
from numpy.typing import NDArray

from nodes.mac.agent import SILENT, Agent, Probability, Turn, padded, state, transmit
from nodes.mac.streams import below, uniform

MAX_DEGREE = 64


@dataclass
class Irsa(Agent):
    """Sends copies of one packet in random slots of each `frame`, and the access point cancels them.

    The degree distribution `degrees` (Λ) gives the probability of each number of copies. `{1: 1}` is framed
    ALOHA, and `{2: 1}` is CRDSA. A packet that arrives within a frame waits for the next. One that is not
    acknowledged at the frame's end is retransmitted in the next.
    """

    compiled: ClassVar[bool] = True
    sends_copies: ClassVar[bool] = True

    frame: Annotated[int, Ge(1), Le(100_000)]
    degrees: dict[int, Probability] = field(default_factory=lambda: {2: 0.5, 3: 0.28, 8: 0.22})

    at_most: NDArray[np.float64] = state(np.zeros(0))  #: entry k: the probability of k + 1 copies or fewer
    chosen: NDArray[np.int64] = state(np.zeros(MAX_DEGREE, np.int64))  #: this frame's slots, the last first
    degree: int = state(0)  #: how many of `chosen` hold
    unsent: int = state(0)

    def __post_init__(self) -> None:
        # JSON's keys are text
        self.degrees = {int(degree): probability for degree, probability in self.degrees.items()}
        most = min(self.frame, MAX_DEGREE)
        if wrong := [degree for degree in self.degrees if not 1 <= degree <= most]:
            raise ValueError(f"degrees has {wrong[0]} copies, but this frame takes 1 to {most}")
        if not math.isclose(total := sum(self.degrees.values()), 1, abs_tol=1e-3):
            raise ValueError(f"the probabilities in degrees add up to {total:g}; make that 1")
        sums = np.cumsum([self.degrees.get(degree, 0.0) for degree in range(1, most + 1)])
        self.at_most = padded(sums / sums[-1])

    def frame_slots(self) -> int:
        return self.frame

    def most_copies(self) -> int:
        return max(degree for degree, probability in self.degrees.items() if probability)

    def copies(self) -> Sequence[int]:
        return sorted(self.chosen[: self.degree].tolist())

    def act(self, turn: Turn) -> int:
        place = turn.slot % self.frame
        if place == 0 and turn.has_packet:
            self.choose_slots()
        if self.unsent and place == self.chosen[self.unsent - 1]:
            self.unsent -= 1
            return transmit()
        return SILENT

    def choose_slots(self) -> None:
        draw, self.degree = uniform(self), 1
        while draw >= self.at_most[self.degree - 1]:
            self.degree += 1
        for count in range(self.degree):
            # Draw among the free slots, and step over the taken ones while inserting it in order.
            slot, index = below(self, self.frame - count), count
            while index > 0 and self.chosen[index - 1] <= slot:
                self.chosen[index] = self.chosen[index - 1]
                slot, index = slot + 1, index - 1
            self.chosen[index] = slot
        self.unsent = self.degree
