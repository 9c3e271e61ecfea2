"""One station of one replica: an agent and its packet queue."""

import operator
from collections import deque

from nodes.mac.agent import SILENT, Agent, Context, Feedback, Turn, channel_of, level_of
from nodes.mac.streams import derive_seed, uniform
from nodes.wire.messages import Send


def traffic_seed(context: Context) -> int:
    return derive_seed(
        context.network.seed, context.replica, context.spec.node_name(context.member), "traffic"
    )


def describe_bad_action(action: object, channels: int, levels: int) -> str:
    return (
        f"act returned {action!r}; return SILENT, or transmit(level, channel) with a channel below"
        f" {channels} and a level below {levels} (see power_levels)"
    )


class Station:
    """The compiled loop of the model radio follows the same rules, slot for slot."""

    def __init__(self, agent: Agent, context: Context) -> None:
        self.agent = agent
        self.spec = context.spec
        self.index = context.index
        self.name = context.spec.node_name(context.member)
        self.channel = context.spec.channel or 0
        self.rng_state = traffic_seed(context)
        self.queue: deque[int] = deque()  #: arrival slots
        self.retries = 0
        self.sending: Send | None = None
        #: Whether it has any use for the feedback of a slot in which it did not send.
        self.listens = agent.observes_when_silent and type(agent).observe is not Agent.observe
        self._channels = len(context.network.capacities)
        self._levels = agent.power_levels()

    def arrive(self, slot: int) -> bool:
        """Take this slot's traffic. True if a packet was dropped."""
        if self.spec.arrival is None:
            if not self.queue:
                self.queue.append(slot)
        elif uniform(self) < self.spec.arrival:
            if len(self.queue) == self.spec.buffer:
                return True
            self.queue.append(slot)
        return False

    def act(self, slot: int, forced: int | None = None) -> Send | None:
        action = self.agent.act(Turn(slot, bool(self.queue), self.retries))
        if forced is not None:
            action = forced
        self.sending = None
        if action != SILENT and self.queue:
            channel, level = self._unpack(action)
            self.sending = Send(self.index, channel, level, slot - self.queue[0] + 1)
        return self.sending

    def _unpack(self, action: int) -> tuple[int, int]:
        if hasattr(action, "__index__"):
            action_code = operator.index(action)
            channel, level = channel_of(action_code, self.channel), level_of(action_code)
            if 0 <= channel < self._channels and level < self._levels:
                return channel, level
        raise ValueError(describe_bad_action(action, self._channels, self._levels))

    def observe(
        self, slot: int, outcomes: tuple[int, ...], virtuals: tuple[bool, ...], decoded: tuple[int, ...]
    ) -> None:
        """For a station that sent or `listens`; the host skips the rest."""
        sent = self.sending is not None
        ack = self.sending is not None and decoded[self.index] == self.sending.channel
        if ack:
            self.queue.popleft()
            self.retries = 0
        elif sent:
            self.retries += 1
        own = self.channel
        self.agent.observe(
            Feedback(slot, sent, ack, outcomes[own], virtuals[own], outcomes, virtuals, decoded)
        )
