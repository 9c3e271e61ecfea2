"""The exact joint chain of a few backoff nodes, among others that do not react to them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from analysis.numerics import Floats

#: Cost limits in multiplications, overheads included: for one slot, and in total (a few tenths of a second).
SLOT_BUDGET, BUDGET = 1.5e7, 4e9
TOLERANCE = 1e-10


@dataclass(frozen=True)
class Backoff:
    """Waits 0 .. `window` 2^stage - 1 slots between attempts. `max_stage` 0 is a fixed window.

    A state is a backoff stage and a backoff counter; the node sends when the counter is 0.
    """

    window: int
    max_stage: int = 0

    @property
    def states(self) -> int:
        return self.first_state(self.max_stage + 1)

    def first_state(self, stage: int) -> int:
        return self.window * (2**stage - 1)

    def rate(self, failure: float) -> float:
        """Attempts per slot, if each fails independently with this probability."""
        stretch = sum((1 - failure) * (2 * failure) ** stage for stage in range(self.max_stage))
        return 2 / (1 + self.window * (stretch + (2 * failure) ** self.max_stage))

    def sending(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(self.states), [self.first_state(k) for k in range(self.max_stage + 1)])

    def after_draw(self, stage: int) -> Floats:
        """The distribution of the state after drawing a new backoff counter."""
        distribution = np.zeros(self.states)
        distribution[self.first_state(stage) : self.first_state(stage + 1)] = 1 / (self.window << stage)
        return distribution

    def transitions(self, success: float) -> Floats:
        transitions = np.eye(self.states, k=-1)
        for stage in range(self.max_stage + 1):
            failed = self.after_draw(min(stage + 1, self.max_stage))
            transitions[self.first_state(stage)] = success * self.after_draw(0) + (1 - success) * failed
        return transitions


def joint_senders(
    nodes: Sequence[Backoff], kinds: NDArray[np.int_], background: Floats, table: Floats
) -> tuple[Floats, Floats] | None:
    """The probability that k of the nodes send, as [kind, k]; and that node i is one, as [i, kind, k].

    Slot t is of kind `kinds[t % period]`, and holds b other packets with probability `background[kind, b]`;
    with any more, every packet fails. `table[j]` is the success probability with j interferers. The
    stationary distribution comes from power iteration over whole periods. None if that takes too long.
    """
    if len(nodes) > 12:
        return None
    size = math.prod(node.states for node in nodes)
    values = np.unique(np.append(table, 0.0))
    cost = len(values) * (size * sum(node.states + 20 for node in nodes) + 1e5 * len(nodes))
    cost += sum(5 * node.states**2 for node in nodes)
    if cost > SLOT_BUDGET or 2 * len(kinds) * cost > BUDGET:
        return None

    sending = np.array(np.meshgrid(*(node.sending() for node in nodes), indexing="ij")).reshape(
        len(nodes), -1
    )
    senders = sending.sum(axis=0)
    # Given the number of packets in a slot, all succeed independently with one value of the table.
    beside = table[np.add.outer(np.arange(background.shape[1]), np.arange(-1, len(nodes)))]
    likelihood = np.array([background @ (beside == value) for value in values])  # [value, kind, senders]
    likelihood[0] += 1 - likelihood.sum(axis=0)
    transitions = [[node.transitions(value) for node in nodes] for value in values]

    def after(distribution: Floats, kind: int) -> Floats:
        total = np.zeros(size)
        for probabilities, matrices in zip(likelihood[:, kind], transitions, strict=True):
            part = distribution * probabilities[senders]
            for matrix in matrices:  # each product moves one node on, and turns its axis to the back
                part = part.reshape(len(matrix), -1).T @ matrix
            total += part.ravel()
        return total

    distribution = reduce(np.multiply.outer, (node.after_draw(0) for node in nodes)).ravel()
    for _ in range(int(BUDGET / cost / len(kinds))):
        before, distribution = distribution, reduce(after, kinds, distribution)
        if np.abs(distribution - before).sum() < TOLERANCE:
            break
    else:
        return None

    seen = np.zeros((1 + len(nodes), len(background), len(nodes) + 1))
    for kind in kinds:
        seen[:, kind] += [
            np.bincount(senders, part, len(nodes) + 1) for part in (distribution, *(distribution * sending))
        ]
        distribution = after(distribution, kind)
    seen /= np.bincount(kinds)[:, None]
    return seen[0], seen[1:]
