"""MTOA-L, bandit access with local rewards: Zhao and Dai, "Throughput-Optimal Random Access"."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from annotated_types import Gt, Le

from nodes.mac.agent import SILENT, Agent, Count, Feedback, Probability, Turn, state, transmit
from nodes.mac.streams import uniform


@dataclass
class MtoaL(Agent):
    """A greedy bandit with one arm that sends and `null_actions` (L) that do not, rewarded by its own ACK.

    An arm's `value` (Q) moves towards each reward by `learning_rate` (alpha), and is reset to 0 once it is
    no more than `threshold` (Q_th). Null arms never earn a reward, so only the sending arm's value is kept:
    while it is positive the node sends, and otherwise all L + 1 arms tie.

    With probability `exploration` (epsilon) it pulls a random arm, whatever the values. That and a
    `threshold` of 0 make the epsilon-greedy bandit which the paper sets aside.
    """

    compiled: ClassVar[bool] = True
    observes_when_silent: ClassVar[bool] = False

    null_actions: Count
    learning_rate: Annotated[float, Gt(0), Le(1)] = 0.9
    threshold: Probability = 0.05
    exploration: Probability = 0.0

    value: float = state(0.0)
    tie_chance: float = state(0.0)

    def __post_init__(self) -> None:
        self.tie_chance = 1 / (self.null_actions + 1)

    def act(self, turn: Turn) -> int:
        greedy = self.value > 0 and (self.exploration == 0 or uniform(self) >= self.exploration)
        return transmit() if greedy or uniform(self) < self.tie_chance else SILENT

    def observe(self, feedback: Feedback) -> None:
        if feedback.ack:
            self.value += self.learning_rate * (1 - self.value)
        elif self.value > 1e-280:  # with threshold 0, underflow must not stand in for a reset
            self.value *= 1 - self.learning_rate
        if self.value <= self.threshold:
            self.value = 0.0
