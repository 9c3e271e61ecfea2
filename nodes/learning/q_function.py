"""Action values for a choice among sets of channels, and one step of Q-learning on them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.learning.history import FEATURES
from nodes.learning.network import Floats, Perceptron, RmsProp
from nodes.learning.replay import Batch

HALF = np.float32(0.5)
NEGLIGIBLE = 1e-20
FLUSH_EVERY_STEPS = 256


@dataclass(frozen=True)
class NetworkShape:
    """Everything that decides the shape of the network."""

    history: int
    hidden: tuple[int, ...]
    channels: int
    parties: int

    @property
    def sizes(self) -> tuple[int, ...]:
        inputs = self.history * self.channels * len(FEATURES)
        return (inputs, *self.hidden, 2 * self.parties * self.channels)


def best_channels(gains: Floats, senders: int) -> NDArray[np.bool_]:
    """Along the last axis, the at most `senders` largest gains that are positive.

    >>> best_channels(np.array([0.2, -1.0, 0.5, 0.2]), 2).tolist()
    [True, False, True, False]
    """
    chosen = gains > 0
    if senders < gains.shape[-1]:
        chosen &= (-gains).argsort(kind="stable").argsort() < senders
    return chosen


class QFunction:
    """Dueling Q by party and channel: a value, plus half an advantage if we send there, else minus half.

    The Q of a set of channels is the price-weighted sum of these. So the network grows with the number of
    channels and not with the number of sets, and the best set is found by sorting.

    Gradients go to `online`. `averaged`, the target network, is its Polyak average. It supplies both the
    targets and the actions, which are then free of the jitter of single steps.
    """

    def __init__(self, layout: NetworkShape, senders: int, dtype: type[np.floating] = np.float32) -> None:
        self.layout, self.senders = layout, senders
        self.online = Perceptron(layout.sizes, dtype)
        self.averaged = Perceptron(layout.sizes, dtype)

    def choose(self, state: Floats, prices: Floats) -> NDArray[np.bool_]:
        """The channels on which to send."""
        advantages = self._heads(self.averaged, state)[0, 1]
        return best_channels(np.add.reduce(prices * advantages), self.senders)

    def loss_and_gradient(self, batch: Batch, prices: Floats, discount: float) -> tuple[float, Floats]:
        """Half the summed squared temporal-difference error, and its gradient by `online.parameters`."""
        after = self._heads(self.averaged, batch.after)
        next_sent = best_channels(np.einsum("bpc,pc->bc", after[:, 1], prices), self.senders)
        targets = batch.rewards + discount * (after[:, 0] + (next_sent[:, None] - HALF) * after[:, 1])
        heads = self._heads(self.online, batch.before)
        signs = batch.sent[:, None] - HALF
        errors = heads[:, 0] + signs * heads[:, 1] - targets
        heads[:, 0], heads[:, 1] = errors, errors * signs
        return 0.5 * float(np.vdot(errors, errors)), self.online.backward(heads.reshape(len(heads), -1))

    def _heads(self, network: Perceptron, states: Floats) -> Floats:
        """By state, (value, advantage), party and channel."""
        return network.forward(states).reshape(-1, 2, self.layout.parties, self.layout.channels)


@dataclass
class Trainer:
    """Moves a QFunction towards its targets."""

    q: QFunction
    optimiser: RmsProp
    discount: float
    averaging_step: float

    def step(self, batch: Batch, prices: Floats) -> float:
        """Learn from a batch, and return its loss per slot."""
        online, averaged = self.q.online.parameters, self.q.averaged.parameters
        loss, gradient = self.q.loss_and_gradient(batch, prices, self.discount)
        self.optimiser.step(gradient)
        averaged += self.averaging_step * (online - averaged)
        if self.optimiser.steps % FLUSH_EVERY_STEPS == 0:
            # The weights of dead units decay into subnormal numbers, which many processors are slow at.
            for parameters in (online, averaged):
                parameters[np.abs(parameters) < NEGLIGIBLE] = 0.0
        return loss / len(batch.sent)
