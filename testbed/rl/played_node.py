"""One node that is played from outside: its actions and what it sees."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from analysis.hooks import trait
from nodes.errors import InputError
from nodes.learning.history import History
from nodes.learning.network import Floats
from nodes.mac.agent import SILENT, Context, Network, transmit
from nodes.mac.gateway import usable_channels
from nodes.mac.parameters import check_parameters, construct
from nodes.mac.registry import agent_class
from nodes.runtime.station import new_station
from nodes.slot.broadcast import blank_broadcast
from nodes.slot.station import hears
from testbed.results.slots import SlotResult
from testbed.scenario.model import Scenario


class PlayedNode:
    """Action 0 is silence. Action 1 + c * levels + l sends on the node's c-th channel at power level l."""

    def __init__(self, scenario: Scenario, index: int, history: int) -> None:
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
        self.observation_space = Box(-1.0, 1.0, self._history.state.shape, np.float32)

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
        return self._history.state.copy()

    def reset(self, network: Network) -> Floats:
        self._history.window[:] = 0
        # The station itself may be in another process. This one misses the same broadcasts.
        self._station = new_station(self._agent, replace(self._context, network=network), saturated=True)
        self._blank = blank_broadcast(network)
        self.heard = False  #: whether a broadcast reached it in the latest step
        return self.observation

    def observe(self, due: SlotResult) -> None:
        """Take the slot whose feedback is due. A node that is not active misses nothing."""
        self.heard = not self._context.spec.active(due.slot) or hears(self._station)
        broadcast = due.broadcast if due.broadcast and self.heard else self._blank
        sent_on = [packet.channel for packet in due.sends() if packet.node == self.index]
        self._history.push([each in sent_on for each in self.channels], broadcast.outcomes, broadcast.decoded)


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
