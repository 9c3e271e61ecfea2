"""ALOHA with a general backoff sequence and reserved batches: the strategies that MTOA-L and MTOA-G learn."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le
from numpy.typing import NDArray

from nodes.mac.agent import (
    SILENT,
    SUCCESS,
    Agent,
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
class BatchAloha(Agent):
    """Contends with a probability that depends on `stage`, its failures since it last won.

    The probability is 1 in the first `capture_states` (n_C) stages, and then `q`: a number, or a list by
    stage whose last entry holds from there on. A winner sends `batch` (M) packets in a row, during which
    all others that heard the success are silent. Nodes start past the capture states, since none has won yet.
    """

    compiled: ClassVar[bool] = True

    q: Probability | list[Probability]
    capture_states: Annotated[int, Ge(0), Le(1000)] = 0
    batch: Count = 1

    stage: int = state(0)
    reserved: int = state(0)  #: slots left in the current batch, whoever sends it
    winner: bool = state(False)
    last_stage: int = state(0)
    chances: NDArray[np.float64] = state(np.zeros(0))

    def __post_init__(self) -> None:
        if self.q == []:
            raise ValueError("q is an empty list; give at least one probability")
        backoff = self.backoff()
        self.chances = padded(backoff)
        self.last_stage = len(backoff) - 1
        self.stage = self.capture_states

    def backoff(self) -> list[float]:
        """The transmission probability at every stage (q_0 .. q_K)."""
        return [1.0] * self.capture_states + (self.q if isinstance(self.q, list) else [self.q])

    def refuses_feedback(self, loss: float, delay: int) -> str | None:
        if delay and self.batch > 1:
            return "a batch starts in the slot after a success, so all nodes must hear of it at once"
        return None

    def act(self, turn: Turn) -> int:
        if self.reserved > 0:
            return transmit() if self.winner else SILENT
        probability = self.chances[self.stage]
        return transmit() if probability == 1 or uniform(self) < probability else SILENT

    def observe(self, feedback: Feedback) -> None:
        if self.reserved > 0:
            self.reserved -= 1
            return
        if feedback.sent:
            self.stage = 0 if feedback.ack else min(self.stage + 1, self.last_stage)
        if feedback.outcome == SUCCESS:
            self.winner = feedback.ack
            self.reserved = self.batch - 1
