"""One node that is played from outside: its actions and what it sees."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from analysis.hooks import trait
from nodes.errors import InputError
from nodes.learning.history import FEATURES, LOST, SENT, History
from nodes.learning.network import Floats
from nodes.mac.agent import SILENT, SUCCESS, Context, Network, transmit
from nodes.mac.gateway import usable_channels
from nodes.mac.parameters import check_parameters, construct
from nodes.mac.registry import agent_class
from nodes.runtime.station import new_station
from nodes.slot.broadcast import NOT_LATE, Broadcast, blank_broadcast
from nodes.slot.station import hears
from testbed.results.slots import SlotResult
from testbed.rl.queue_view import QueueView
from testbed.scenario.model import Scenario


def clear_lost(slots: Floats, ago: int, copies: bool) -> None:
    """Apply a late ACK to a history by slot, channel and feature. With `copies` it covers later sends too."""
    first = len(slots) - 1 - ago
    named = slots[max(first, 0) : None if copies else max(first + 1, 0)]
    named[named[..., FEATURES.index("sent")] == SENT[True], FEATURES.index("lost")] = LOST[False]


class PlayedNode:
    """Action 0 is silence. Action 1 + c * levels + l sends on the node's c-th channel at power level l."""

    def __init__(self, scenario: Scenario, index: int, history: int, observe_queue: bool) -> None:
        spec = next(spec for spec in scenario.groups if index < spec.first + spec.count)
        cls, place = agent_class(spec.mac), (spec.name,)
        agent = construct(cls, check_parameters(cls, spec.parameters, place), place)
        if trait(cls, "sends_copies"):
            _check_copies(scenario, spec.name, agent.most_copies())
        levels, channels = agent.power_levels(), usable_channels(Context(scenario.network, spec))
        self.index, self.name = index, scenario.names[index]
        self.channels = channels
        #: By element of `action_space`: the action of an agent.
        self.actions = [SILENT, *(transmit(level, c) for c in channels for level in range(levels))]
        self._history, self._agent = History(history, channels, own=(index,)), agent
        self._context = Context(scenario.network, spec, index - spec.first)
        self.action_space: Discrete[Any] = Discrete(len(self.actions))
        self.observes_queue, self.sends_copies = observe_queue, trait(cls, "sends_copies")
        self._queue: QueueView | None = None
        self.history_size = self._history.state.size
        bounds = [(-1, 1)] * self.history_size
        if observe_queue:
            buffer = new_station(agent, self._context, saturated=spec.arrival is None).buffer
            bounds += [(0, buffer), (0, scenario.slots + 1)]
        low, high = np.array(bounds, np.float32).T
        self.observation_space = Box(low, high, dtype=np.float32)

    def translate(self, action: Any) -> int:
        """An element of `action_space` as an agent's action."""
        number = np.asarray(action)
        if number.shape or number.dtype.kind not in "iub" or not 0 <= number < len(self.actions):
            raise InputError(
                f"{action!r} is no action of {self.name}; use an integer from 0 to {len(self.actions) - 1}"
            )
        return self.actions[int(number)]

    @property
    def observation(self) -> Floats:
        if not self.observes_queue:
            return self._history.state.copy()
        known = (self._queue.turn.queue, self._queue.turn.age) if self._queue else (0, 0)
        return np.append(self._history.state, np.array(known, np.float32))

    def reset(self, network: Network) -> Floats:
        self._history.window[:] = 0
        context = replace(self._context, network=network)
        # The station itself may be in another process. This one misses the same broadcasts.
        self._station = new_station(self._agent, context, saturated=True)
        self._queue = QueueView(self._agent, context) if self.observes_queue else None
        self._blank = blank_broadcast(network)
        self.heard = False  #: whether a broadcast reached it in the latest step
        return self.observation

    def observe(self, result: SlotResult, due: SlotResult | None) -> None:
        """Take a slot, and the one whose feedback is then due. A node that is not active misses nothing."""
        if self._queue:
            self._queue.advance(result, due)
        if due:
            self.heard = not self._context.spec.active(due.slot) or hears(self._station)
            sent_on = [packet.channel for packet in due.sends() if packet.node == self.index]
            self._push(sent_on, due.broadcast if due.broadcast and self.heard else self._blank)

    def _push(self, sent_on: list[int], broadcast: Broadcast) -> None:
        """A success may name no node, as with copies. It is then another node's, or this node's lone copy."""
        decoded = list(broadcast.decoded)
        for channel, outcome in enumerate(broadcast.outcomes):
            if outcome == SUCCESS and channel not in sent_on:
                decoded.append(channel)
            elif outcome == SUCCESS and self.sends_copies:
                decoded[self.index] = channel
        self._history.push([each in sent_on for each in self.channels], broadcast.outcomes, decoded)
        if broadcast.late and broadcast.late[self.index] != NOT_LATE:
            slots = self._history.state.reshape(-1, len(self.channels), len(FEATURES))
            clear_lost(slots, broadcast.late[self.index], self.sends_copies)


def _check_copies(scenario: Scenario, name: str, most_copies: int) -> None:
    """A played node picks its slots one by one, so it may send in all of them, and knows none in advance."""
    if scenario.radio.traits.has_samples:
        raise InputError(
            f"{name} cannot be played on {scenario.radio.traits.title}, where its first copy must point to"
            " the later ones; use radio='model'"
        )
    if most_copies < scenario.copy_frame:
        raise InputError(
            f"{name} sends at most {most_copies} copies, but a played node may send in all"
            f" {scenario.copy_frame} slots of a frame; allow it that many, as with"
            f" degrees: {{{scenario.copy_frame}: 1}}"
        )
