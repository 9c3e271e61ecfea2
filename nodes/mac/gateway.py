"""Several nodes that act as one: a joint choice of channels, assigned to them round-robin."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from nodes.mac.agent import SILENT, Agent, Context, padded, state, transmit


@dataclass
class Gateway(Agent):
    """Base of the protocols whose group decides together.

    Every member makes the same choice of channels, a bit mask, and passes it to `member_action` in every
    slot. To stay in step a member must decide from the broadcast alone: `Feedback.outcomes` and `.decoded`,
    never `.sent`, `.ack` or `Turn.has_packet`.
    """

    gateway: ClassVar[bool] = True

    member: int = state(0)
    members: int = state(1)
    next_member: NDArray[np.int32] = state(np.zeros(0, np.int32))  #: by choice of channels

    def refuses_feedback(self, loss: float, delay: int) -> str | None:
        return (
            "it chooses each slot from the broadcast of the slot before, which all its nodes must have heard"
        )

    def setup(self, context: Context) -> None:
        self.member, self.members = context.member, context.spec.count
        self.next_member = padded(np.zeros(1 << len(context.network.capacities)), np.int32)


def usable_channels(context: Context) -> tuple[int, ...]:
    """The group's own channel if it was given one, else all."""
    if context.spec.channel is not None:
        return (context.spec.channel,)
    return tuple(range(len(context.network.capacities)))


def channel_choices(channels: Sequence[int], members: int) -> list[int]:
    """Every set of channels that `members` nodes can send on at once, as bit masks, silence first.

    >>> channel_choices([0, 1, 2], 2)
    [0, 1, 2, 4, 3, 5, 6]
    """
    sizes = range(min(members, len(channels)) + 1)
    return [
        sum(1 << channel for channel in chosen) for size in sizes for chosen in combinations(channels, size)
    ]


def member_action(gateway: Gateway, choice: int) -> int:
    """This member's action when the group sends on the channels in the bit mask `choice`.

    Each choice has its own round-robin pointer. With a single one, a group that always fills two channels
    would leave the same member on the worse one for ever.
    """
    first = int(gateway.next_member[choice])
    gateway.next_member[choice] = (first + 1) % gateway.members
    place = (gateway.member - first + gateway.members) % gateway.members
    channel = 0
    while choice >> channel:
        if (choice >> channel) & 1:
            if place == 0:
                return transmit(0, channel)
            place -= 1
        channel += 1
    return SILENT
