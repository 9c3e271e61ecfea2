"""Fixed-window ALOHA."""

from dataclasses import dataclass
from typing import ClassVar

from nodes.mac.agent import SILENT, Agent, Context, Count, Turn, state, transmit
from nodes.mac.streams import below


@dataclass
class FwAloha(Agent):
    """After each transmission, waits a number of slots drawn uniformly from 0 .. `window` (W) - 1.

    Alone it sends 2 / (W + 1) packets a slot. The backoff counter `wait` runs down only while there is a
    packet to send.
    """

    compiled: ClassVar[bool] = True

    window: Count

    wait: int = state(0)

    def setup(self, context: Context) -> None:
        self.wait = below(self, self.window)

    def act(self, turn: Turn) -> int:
        if not turn.has_packet:
            return SILENT
        if self.wait > 0:
            self.wait -= 1
            return SILENT
        self.wait = below(self, self.window)
        return transmit()
