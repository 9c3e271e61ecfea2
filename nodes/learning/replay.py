"""The experience replay buffer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.learning.network import Floats


class Batch(NamedTuple):
    """One transition in each row."""

    before: Floats
    sent: NDArray[np.bool_]  #: by channel
    rewards: Floats  #: by party and channel
    after: Floats


class ReplayBuffer:
    """The latest `size` slots. The states before and after a slot overlap, so they share one row."""

    def __init__(self, size: int, state_size: int, step_size: int, parties: int, channels: int) -> None:
        self._state_size, self._step_size = state_size, step_size
        self._windows = np.zeros((size, state_size + step_size), np.float32)
        self._sent = np.zeros((size, channels), np.bool_)
        self._rewards = np.zeros((size, parties, channels), np.float32)
        self._added = 0

    def __len__(self) -> int:
        return min(self._added, len(self._windows))

    def add(self, window: Floats, sent: NDArray[np.bool_], rewards: Floats) -> None:
        """`window` is the state before the slot, followed by the `step_size` numbers that the slot added."""
        row = self._added % len(self._windows)
        self._windows[row], self._sent[row], self._rewards[row] = window, sent, rewards
        self._added += 1

    def keep_latest(self, count: int) -> None:
        """Forget all older slots."""
        count = min(count, len(self))
        rows = np.arange(self._added - count, self._added) % len(self._windows)
        for table in (self._windows, self._sent, self._rewards):
            table[:count] = table[rows]
        self._added = count

    def sample(self, rng: np.random.Generator, count: int) -> Batch:
        rows = rng.integers(len(self), size=count)
        windows = self._windows.take(rows, axis=0)
        return Batch(
            before=windows[:, : self._state_size],
            sent=self._sent.take(rows, axis=0),
            rewards=self._rewards.take(rows, axis=0),
            after=windows[:, self._step_size :],
        )
