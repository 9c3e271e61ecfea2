"""The problem: the neighbours, and the model-aware group's channels and objective."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

#: Packets a slot, times channel capacity. Entry 0 is the model-aware group's sum, entry 1 + i the sum over
#: the nodes of `Setting.neighbours[i]`.
Throughputs = NDArray[np.float64]


@dataclass(frozen=True)
class TdmaNeighbour:
    frame: int
    assigned: tuple[int, ...]
    channel: int = 0
    count: int = 1


@dataclass(frozen=True)
class AlohaNeighbour:
    q: float
    channel: int = 0
    count: int = 1


@dataclass(frozen=True)
class BackoffNeighbour:
    """One EB-ALOHA node, or with `max_stage` 0 one FW-ALOHA node."""

    window: int
    max_stage: int = 0
    channel: int = 0
    count: ClassVar[int] = 1

    @property
    def windows(self) -> list[int]:
        return [self.window << stage for stage in range(self.max_stage + 1)]


Neighbour = TdmaNeighbour | AlohaNeighbour | BackoffNeighbour


@dataclass(frozen=True)
class Setting:
    """Saturated nodes on collision channels, beside a group of `senders` model-aware nodes.

    The group maximises the sum over all nodes of x^(1 - alpha) / (1 - alpha), or of log x at alpha = 1,
    where x is a node's throughput and alpha is `fairness`. It may send on `channels` (default: all).
    """

    neighbours: tuple[Neighbour, ...]
    capacities: tuple[float, ...] = (1.0,)
    senders: int = 1
    fairness: float = 0.0
    channels: tuple[int, ...] | None = None

    @property
    def usable(self) -> tuple[int, ...]:
        return tuple(range(len(self.capacities))) if self.channels is None else self.channels

    @property
    def counts(self) -> NDArray[np.int64]:
        """How many nodes share each entry of `Throughputs`."""
        return np.array([self.senders, *(neighbour.count for neighbour in self.neighbours)])

    def on_channel(self, channel: int) -> dict[int, Neighbour]:
        """The neighbours there, by their entry in `Throughputs`."""
        return {entry: node for entry, node in enumerate(self.neighbours, 1) if node.channel == channel}


def aloha_probabilities(nodes: dict[int, Neighbour]) -> tuple[float, dict[int, float]]:
    """Of the q-ALOHA nodes: the probability that none sends, and by entry that one of its nodes alone does.

    >>> aloha_probabilities({1: AlohaNeighbour(0.5, count=2)})
    (0.25, {1: 0.5})
    """
    aloha = {entry: node for entry, node in nodes.items() if isinstance(node, AlohaNeighbour)}
    quiet = np.array([(1 - node.q) ** node.count for node in aloha.values()])
    lone = {
        entry: node.count * node.q * (1 - node.q) ** (node.count - 1) * float(np.delete(quiet, place).prod())
        for place, (entry, node) in enumerate(aloha.items())
    }
    return float(quiet.prod()), lone
