"""Bayes' rule over the models of one node, within each family of protocols.

A family takes two steps a slot. `predict` gives the probability that the node sends, and `update` takes the
`SlotEvidence` of whether it did.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from analysis.coexistence.setting import AlohaNeighbour, BackoffNeighbour, Neighbour, TdmaNeighbour

MAX_FRAME = 64
MAX_WINDOW = 64  #: of backoff stage 0
MAX_LAST_WINDOW = 1024  #: of the last backoff stage
#: No weight falls below this, so that a model can still recover on later evidence.
LEAST_WEIGHT = 1e-30
#: Backoff states are pruned below this probability, and beyond this many.
LEAST_STATE_PROBABILITY, MAX_STATES = 1e-8, 3000


class SlotEvidence(NamedTuple):
    """What a slot says about one node: the likelihood of the broadcast if it was silent, and if it sent."""

    if_quiet: float
    if_sent: float
    delivered: bool = False

    def likelihood(self, probability: float) -> float:
        """The marginal likelihood, under a model with this transmission probability."""
        return self.if_quiet + (self.if_sent - self.if_quiet) * probability


class ModelFamily(Protocol):
    def predict(self, slot: int) -> float:
        """The probability that the node sends in `slot`."""

    def update(self, evidence: SlotEvidence) -> None:
        """Apply Bayes' rule for the slot that was last predicted."""

    def best(self) -> Neighbour:
        """The maximum a posteriori (MAP) model."""

    def support(self, model: Neighbour) -> float:
        """The posterior probability of `model` within this family. 0 for a model of another family."""


class AlohaFamily:
    """q-ALOHA, on a grid of q. With q = 0 there is no node at all."""

    RATES = np.array([0, 0.002, 0.005, 0.01, 0.02, 0.035, *np.arange(2, 41) / 40])

    def __init__(self, absent: float) -> None:
        """`absent` is the prior probability of q = 0. Low rates are the likelier among the rest."""
        prior = np.gradient(self.RATES[1:]) * (1.1 - self.RATES[1:])
        self.weights = np.append(absent, (1 - absent) * prior / prior.sum())

    def predict(self, slot: int) -> float:
        self._probability = float(self.weights.dot(self.RATES))
        return self._probability

    def update(self, evidence: SlotEvidence) -> None:
        total = evidence.likelihood(self._probability)
        self.weights *= (
            evidence.if_quiet / total + (evidence.if_sent - evidence.if_quiet) / total * self.RATES
        )
        self.weights += LEAST_WEIGHT

    def best(self) -> Neighbour:
        return AlohaNeighbour(float(self.RATES[self.weights.argmax()]))

    def support(self, model: Neighbour) -> float:
        """Relative to the best q, since the grid's neighbouring values are nearly the same model."""
        if not isinstance(model, AlohaNeighbour):
            return 0.0
        return float(self.weights[np.searchsorted(self.RATES, model.q)] / self.weights.max())


class TdmaFamily:
    """TDMA: the posterior of the frame length, and given that, of the node owning each position."""

    FRAMES = np.arange(1, MAX_FRAME + 1)
    FIRST_POSITION = np.cumsum(FRAMES) - FRAMES  #: where each frame begins in `owns`
    MARGIN = 1e-5  #: a position's probability stays this far from 0 and 1

    def __init__(self) -> None:
        self.weights = 1 / self.FRAMES / (1 / self.FRAMES).sum()
        self.owns = np.zeros(self.FRAMES.sum())
        self._slots, self._sends = 0, 0.0

    def predict(self, slot: int) -> float:
        self._positions = self.FIRST_POSITION + slot % self.FRAMES
        self._probabilities = self.owns[self._positions]
        if self._slots < MAX_FRAME:
            # A position not yet seen is owned about as often as those before it: a rule of succession.
            self._probabilities[self._slots :] = (self._sends + 1) / (self._slots + 3)
        self._probability = float(self.weights.dot(self._probabilities))
        return self._probability

    def update(self, evidence: SlotEvidence) -> None:
        likelihoods = evidence.if_quiet + (evidence.if_sent - evidence.if_quiet) * self._probabilities
        total = evidence.likelihood(self._probability)
        owned = self._probabilities / likelihoods * (evidence.if_sent * (1 - 2 * self.MARGIN))
        self.owns[self._positions] = owned + self.MARGIN
        self.weights = self.weights * likelihoods / total + LEAST_WEIGHT
        self._slots += 1
        self._sends += self._probability * evidence.if_sent / total

    def best(self) -> Neighbour:
        frame = int(self.weights.argmax()) + 1
        return TdmaNeighbour(frame, tuple(np.flatnonzero(self._owns(frame) > 0.5).tolist()))

    def support(self, model: Neighbour) -> float:
        if not isinstance(model, TdmaNeighbour):
            return 0.0
        owns, assigned = self._owns(model.frame), list(model.assigned)
        agrees = 1 - owns
        agrees[assigned] = owns[assigned]
        return float(self.weights[model.frame - 1] * agrees.prod())

    def _owns(self, frame: int) -> NDArray[np.float64]:
        return self.owns[self.FIRST_POSITION[frame - 1] :][:frame]


class BackoffFamily:
    """FW- and EB-ALOHA: a hidden Markov model for each window and last stage, filtered together.

    A row is a model at one of its stages. A state is a row and the number n of slots left of its window; the
    node sends with probability 1 / n. Only the states that are still likely are listed.
    """

    MODELS = tuple(
        BackoffNeighbour(window, max_stage)
        for window in range(1, MAX_WINDOW + 1)
        for max_stage in range((MAX_LAST_WINDOW // window).bit_length())
    )
    # By row.
    MODEL, STAGE, WINDOW = np.array(
        [(index, *stage) for index, model in enumerate(MODELS) for stage in enumerate(model.windows)]
    ).T
    AFTER_SUCCESS = np.arange(len(MODEL)) - STAGE
    AFTER_FAILURE = np.arange(len(MODEL)) + np.append(np.diff(MODEL) == 0, False)

    def __init__(self) -> None:
        """Small windows, few stages and an early stage are the likelier."""
        priors = np.array([1 / (model.window + 2) / (model.max_stage + 1) ** 2 for model in self.MODELS])
        stages = 0.5**self.STAGE
        weights = (priors / np.bincount(self.MODEL, stages))[self.MODEL] * stages
        self.rows, self.left = np.arange(len(self.MODEL)), self.WINDOW.astype(float)
        self.weights = weights / weights.sum()

    def predict(self, slot: int) -> float:
        self._sending = self.weights / self.left
        self._probability = min(float(self._sending.sum()), 1.0)
        return self._probability

    def update(self, evidence: SlotEvidence) -> None:
        total = evidence.likelihood(self._probability)
        following = self.AFTER_SUCCESS if evidence.delivered else self.AFTER_FAILURE
        sent = np.bincount(following[self.rows], self._sending * (evidence.if_sent / total))
        quiet = (self.weights - self._sending) * (evidence.if_quiet / total)
        least = LEAST_STATE_PROBABILITY
        if len(quiet) > MAX_STATES:
            least = max(least, np.partition(quiet, -MAX_STATES)[-MAX_STATES])
        waiting, restarted = (quiet > least).nonzero()[0], (sent > least).nonzero()[0]
        self.rows = np.concatenate((self.rows[waiting], restarted))
        self.left = np.concatenate((self.left[waiting] - 1, self.WINDOW[restarted]))
        self.weights = np.concatenate((quiet[waiting], sent[restarted]))
        self.weights /= self.weights.sum()

    def best(self) -> Neighbour:
        return self.MODELS[np.bincount(self.MODEL[self.rows], self.weights).argmax()]

    def support(self, model: Neighbour) -> float:
        if not isinstance(model, BackoffNeighbour):
            return 0.0
        return float(self.weights[self.MODEL[self.rows] == self.MODELS.index(model)].sum())
