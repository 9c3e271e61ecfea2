"""ALOHA with exponential backoff."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from annotated_types import Ge, Le

from nodes.mac.agent import SILENT, Agent, Context, Count, Feedback, Turn, state, transmit
from nodes.mac.streams import below


@dataclass
class EbAloha(Agent):
    """Fixed-window ALOHA whose `window` (W) doubles with each failure, up to `max_stage` (m) times.

    A success returns the window to W. The backoff counter `wait` runs down only while there is a packet to
    send. With delayed feedback it starts only when the result is known.
    """

    compiled: ClassVar[bool] = True
    observes_when_silent: ClassVar[bool] = False

    window: Count
    max_stage: Annotated[int, Ge(0), Le(20)] = 2

    stage: int = state(0)
    wait: int = state(0)
    round_trip: int = state(1)  #: slots from a transmission to the first `act` that knows its result
    result_at: int = state(0)

    def setup(self, context: Context) -> None:
        self.wait = below(self, self.window)
        self.round_trip = context.network.feedback_delay + 1

    def act(self, turn: Turn) -> int:
        if not turn.has_packet or turn.slot < self.result_at:
            return SILENT
        if self.wait > 0:
            self.wait -= 1
            return SILENT
        self.result_at = turn.slot + self.round_trip
        return transmit()

    def observe(self, feedback: Feedback) -> None:
        self.stage = 0 if feedback.ack else min(self.stage + 1, self.max_stage)
        self.wait = below(self, self.window << self.stage)
