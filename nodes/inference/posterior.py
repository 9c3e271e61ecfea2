"""The posterior over the protocol family of one node that may be on a channel."""

from analysis.coexistence.setting import AlohaNeighbour, Neighbour
from nodes.inference.checks import CusumDetector
from nodes.inference.families import (
    LEAST_WEIGHT,
    AlohaFamily,
    BackoffFamily,
    ModelFamily,
    SlotEvidence,
    TdmaFamily,
)

ABSENT = AlohaNeighbour(0.0)
#: A family below this weight is pruned, to save time. q-ALOHA stays, since it can explain anything.
LEAST_FAMILY_WEIGHT = 1e-12
ACCEPT_SUPPORT = 0.95  #: the support above which a model is accepted
REJECT_RATIO = 0.02  #: a model is rejected below this ratio of its support to that of the best


class NodePosterior:
    def __init__(self, absent: float = 0.0) -> None:
        """`absent` is the prior probability of no such node. The families share the rest equally."""
        share = (1 - absent) / 3
        self._aloha = AlohaFamily(absent / (absent + share))
        self._weights: dict[ModelFamily, float] = {
            self._aloha: absent + share,
            TdmaFamily(): share,
            BackoffFamily(): share,
        }
        self.cusum = CusumDetector()
        self.probability = 0.0  #: that it sends in the slot last predicted
        self.slots = 0  #: observed so far

    def predict(self, slot: int) -> float:
        self._probabilities = {family: family.predict(slot) for family in self._weights}
        self.probability = min(
            sum([self._weights[family] * p for family, p in self._probabilities.items()]), 1.0
        )
        return self.probability

    def update(self, evidence: SlotEvidence) -> None:
        self.slots += 1
        total = evidence.likelihood(self.probability)
        for family, probability in self._probabilities.items():
            weight = self._weights[family] * evidence.likelihood(probability) / total
            if weight > LEAST_FAMILY_WEIGHT or family is self._aloha:
                self._weights[family] = weight + LEAST_WEIGHT
                family.update(evidence)
            else:
                del self._weights[family]

    def best(self) -> Neighbour:
        """The MAP model of the MAP family."""
        return max(self._weights, key=self._weights.__getitem__).best()

    def support(self, model: Neighbour) -> float:
        """The posterior probability of `model`. That of a q-ALOHA model is relative to the best q."""
        return sum(weight * family.support(model) for family, weight in self._weights.items())

    def rejects(self, model: Neighbour) -> bool:
        """Whether `model` has fallen far behind the best one."""
        return self.support(model) < REJECT_RATIO * self.support(self.best())

    def keep_only_aloha(self) -> None:
        self._weights = {self._aloha: 1.0}
