"""Slotted ALOHA with a fixed transmission probability."""

from dataclasses import dataclass
from typing import ClassVar

from nodes.mac.agent import SILENT, Agent, Probability, Turn, transmit
from nodes.mac.streams import uniform


@dataclass
class QAloha(Agent):
    """Sends in each slot with probability `q`."""

    compiled: ClassVar[bool] = True

    q: Probability

    def act(self, turn: Turn) -> int:
        return transmit() if uniform(self) < self.q else SILENT
