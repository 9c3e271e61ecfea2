"""Ideal successive interference cancellation across a frame, as a link of the model radio."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.link import Link, LinkRule, Packets


@dataclass
class CancellingRule(LinkRule):
    """A copy that is alone in its slot is decoded, and then all copies of its packet vanish from theirs.

    It runs to its end in a frame's last slot, and only then delivers. A cell is one channel of one slot.
    """

    compiled = True
    withholds = True

    frame: int
    nodes: int
    channels: int
    most_copies: int

    def __post_init__(self) -> None:
        # One of a few lengths, so that a sweep over frames or nodes reuses compiled code.
        size = 4096
        while size < max(self.frame * self.channels, self.nodes * self.most_copies):
            size *= 8
        self.loads = np.zeros(size, np.int64)  # by cell: the copies that are not cancelled
        self.node_sums = np.zeros(size, np.int64)  # of those copies' senders; so a lone copy's sender
        self.lone = np.zeros(size, np.int64)  # the cells whose load has reached 1, in that order
        self.sent = np.zeros(size, np.int64)  # by node: its copies in this frame
        self.cells = np.zeros(size, np.int64)  # where they lie: `most_copies` entries a node

    def max_late(self) -> int:
        return self.frame

    def judge(self, packets: Packets) -> None:
        place = packets.slot % self.frame
        for k in range(len(packets.senders)):
            node, channel = packets.senders[k], packets.channels[k]
            packets.chances[k] = 1.0 if packets.loads[channel] == 1 else 0.0
            if self.sent[node] == self.most_copies:
                raise ValueError("a node sent more copies in a frame than its most_copies")
            cell = place * self.channels + channel
            self.loads[cell] += 1
            self.node_sums[cell] += node
            self.cells[node * self.most_copies + self.sent[node]] = cell
            self.sent[node] += 1
        if place == self.frame - 1:
            self.cancel(packets)
            for cell in range(self.frame * self.channels):
                self.loads[cell] = self.node_sums[cell] = 0
            for node in range(self.nodes):
                self.sent[node] = 0

    def cancel(self, packets: Packets) -> None:
        found = taken = 0
        for cell in range(self.frame * self.channels):
            if self.loads[cell] == 1:
                self.lone[found] = cell
                found += 1
        while taken < found:
            cell = self.lone[taken]
            taken += 1
            if self.loads[cell] == 0:  # another copy of its packet came first
                continue
            node = self.node_sums[cell]
            first_copy = self.cells[node * self.most_copies]  # stands for the packet, whichever was decoded
            packets.late[node] = self.frame - 1 - first_copy // self.channels
            for copy in range(self.sent[node]):
                cell = self.cells[node * self.most_copies + copy]
                self.loads[cell] -= 1
                self.node_sums[cell] -= node
                if self.loads[cell] == 1:
                    self.lone[found] = cell
                    found += 1


@dataclass(frozen=True, eq=False)
class CancellingLink(Link):
    """The collision channel under nodes that send copies. Its tables are those of a slot by itself."""

    frame: int = 1
    most_copies: int = 1

    def new_rule(self, channels: int) -> LinkRule:
        return CancellingRule(self.frame, len(self.site.names), self.site.channels, self.most_copies)

    def pass_chances(self, levels: Sequence[int], senders: Sequence[int] = ()) -> list[float]:
        return [float(len(levels) == 1)] * len(levels)
