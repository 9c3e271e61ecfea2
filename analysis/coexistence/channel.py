"""The Markov chain of one channel's backoff nodes, in the states that an observer can know.

An observer cannot see a node's counter, only its stage and its age: the slots since it last sent. At age
i in a window of W the counter is uniform on 0 .. W - 1 - i, so the node sends with probability 1 / (W - i).
"""

import math

import numpy as np
from numpy.typing import NDArray

from analysis.coexistence.setting import BackoffNeighbour, Neighbour, aloha_probabilities

FAILED, DELIVERED = 0, 1


class ChannelChain:
    """A state is every backoff node's (stage, age); in state 0 all have just started.

    A pattern is the set of backoff nodes that send in a slot, as a bit mask in the order of `backoff`.
    """

    def __init__(self, nodes: dict[int, Neighbour]) -> None:
        self.backoff = {entry: node for entry, node in nodes.items() if isinstance(node, BackoffNeighbour)}
        self.reacts = any(node.max_stage > 0 for node in self.backoff.values())
        self.aloha_quiet, self.aloha_lone = aloha_probabilities(nodes)
        lone = sum(self.aloha_lone.values())
        several = 1 - self.aloha_quiet - lone
        #: The probabilities that no, one, and more q-ALOHA nodes send.
        self.aloha_senders = np.array([self.aloha_quiet, lone, several if several > 1e-14 else 0.0])

        self.size = math.prod(sum(node.windows) for node in self.backoff.values())
        patterns = np.arange(1 << len(self.backoff))
        self.senders = np.array([int(pattern).bit_count() for pattern in patterns])
        self.pattern_probabilities = np.ones((self.size, len(patterns)))  #: by state and pattern
        #: The next state, by state, pattern, and FAILED or DELIVERED.
        self.next_states = np.zeros((self.size, len(patterns), 2), np.int64)
        self.stage: dict[int, NDArray[np.int64]] = {}
        self.age: dict[int, NDArray[np.int64]] = {}
        self.hazard: dict[int, NDArray[np.float64]] = {}
        stride = 1
        for bit, (entry, node) in enumerate(self.backoff.items()):
            windows = np.array(node.windows)
            starts = np.cumsum(windows) - windows
            own = np.arange(self.size) // stride % windows.sum()
            stage = self.stage[entry] = np.searchsorted(starts, own, side="right") - 1
            age = self.age[entry] = own - starts[stage]
            hazard = self.hazard[entry] = 1 / (windows[stage] - age)
            sends = (patterns >> bit & 1).astype(bool)
            older = np.where(hazard < 1, own + 1, own)[:, None]
            backed_off = starts[np.minimum(stage + 1, node.max_stage)][:, None]
            self.pattern_probabilities *= np.where(sends, hazard[:, None], 1 - hazard[:, None])
            self.next_states[..., FAILED] += stride * np.where(sends, backed_off, older)
            self.next_states[..., DELIVERED] += stride * np.where(sends, 0, older)
            stride *= int(windows.sum())

    def outcome_probabilities(self, jammed: bool) -> NDArray[np.float64]:
        """The probability of each entry of `next_states`. Jammed: a TDMA or a model-aware node sends."""
        delivered = np.where(self.senders == 1, 0.0 if jammed else self.aloha_quiet, 0.0)
        return np.stack(
            [self.pattern_probabilities * (1 - delivered), self.pattern_probabilities * delivered], axis=-1
        )

    def stationary(self) -> NDArray[np.float64]:
        """The stationary distribution, for a channel whose nodes do not react to collisions."""
        shares = np.ones(self.size)
        for entry, node in self.backoff.items():
            shares *= 2 * (node.window - self.age[entry]) / (node.window * (node.window + 1))
        return shares

    def ambiguous(self, certain_senders: int) -> NDArray[np.bool_]:
        """By state: whether a collision can make the next state ambiguous.

        An idle slot and a success both reveal who sent, but a collision does not identify its senders.
        """
        most_aloha = int(np.flatnonzero(self.aloha_senders).max())
        collides = (self.pattern_probabilities > 0) & (self.senders + certain_senders + most_aloha >= 2)
        next_states = self.next_states[..., FAILED]
        return np.where(collides, next_states, -1).max(1) > np.where(collides, next_states, self.size).min(1)
