"""The belief about one channel: a posterior for each node heard there, and one for an unobserved node.

A decoded packet identifies its sender, and an idle slot shows that no node sent. A collision identifies no
sender, so its likelihood for each node is marginalised over the other nodes' transmissions. The joint
posterior is factorised again after each slot, which is assumed-density filtering.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from nodes.inference.checks import CusumDetector, FitCheck
from nodes.inference.families import MAX_FRAME, SlotEvidence
from nodes.inference.posterior import ABSENT, NodePosterior

#: The probability that an outcome is off by one sender: a lone packet is lost, or one of two is decoded.
OUTCOME_ERROR = 0.003
DELIVERED, NOT_SEEN = SlotEvidence(1e-9, 1.0, delivered=True), SlotEvidence(1.0, OUTCOME_ERROR)
ALL_HEARD_PRIOR = 0.5  #: the prior probability that every node on the channel has been heard
MEMORY_SLOTS = 512  #: kept, to be replayed when the set of nodes changes
#: If the unobserved node still seems absent after this long, its TDMA and backoff families are pruned.
SEARCH_SLOTS = 3 * MAX_FRAME
#: A node that is first heard after this long, with no sign of an unobserved node before, has just joined.
DISCOVERY_SLOTS = 48
#: A node that is not heard in this many slots of listening has left, however seldom it used to send.
TIMEOUT_SLOTS = 2048


class Observation(NamedTuple):
    """One slot of one channel."""

    slot: int
    sent: bool  #: whether our own group sent
    collided: bool  #: something was on the air, and nothing was decoded
    heard: tuple[int, ...] = ()  #: the neighbours whose packets were decoded


class ChannelBelief:
    """Call `predict` before each slot and `update` after it."""

    def __init__(self) -> None:
        self.changes = 0  #: joins and leaves noticed
        self.fit = FitCheck()
        self._memory: deque[Observation] = deque(maxlen=MEMORY_SLOTS)
        self._listened = 0  #: slots in which our group kept off the channel
        self._last_heard: dict[int, int] = {}  #: by node, as a value of `_listened`
        self._restart(since=0)

    def predict(self, slot: int) -> tuple[float, float]:
        """The probabilities that no neighbour sends in `slot`, and that exactly one does."""
        self._none, one = _none_and_one([posterior.predict(slot) for posterior in self._posteriors])
        return self._none, one

    def update(self, seen: Observation) -> None:
        error = (seen.collided or bool(seen.heard)) - (1 - self._none)
        self._memory.append(seen)
        self._listened += not seen.sent
        alarmed = False
        for node in seen.heard:
            self._last_heard[node] = self._listened
        if new_nodes := [node for node in seen.heard if node not in self.known]:
            self._add_nodes(new_nodes, seen)
        else:
            alarmed = self._learn(seen)
        self.fit.add(error, alarmed)
        if self.fit.due:
            self._review()

    def _learn(self, seen: Observation) -> bool:
        """Update from a slot without new nodes. Returns whether a change was detected."""
        updated = self._update_posteriors(seen)
        alarms = [
            posterior.cusum.change(seen.slot, posterior.probability, evidence)
            for posterior, evidence in updated
        ]
        if changes := [slot for slot in alarms if slot is not None]:
            self.changes += 1
            self._restart(since=max(changes))
            return True
        if seen.collided:
            self.unexplained += self._is_unexplained(seen)
        if self.unobserved.slots % SEARCH_SLOTS == 0 and self.unobserved.best() == ABSENT:
            self.unobserved.keep_only_aloha()
        return False

    def _review(self) -> None:
        """Drop the nodes that have fallen silent. After a poor fit, restart from the priors."""
        present = [node for node in self.known if self._listened - self._last_heard[node] < TIMEOUT_SLOTS]
        left = len(self.known) - len(present)
        self.changes += left
        if left or not self.fit.fits:
            self._restart(since=0, nodes=present)

    def _add_nodes(self, new_nodes: list[int], seen: Observation) -> None:
        if self.unobserved.slots < DISCOVERY_SLOTS or self.unobserved.best() != ABSENT:
            self._restart(since=0, nodes=self.known)  # they were the unobserved node
            return
        self.changes += 1
        self.unexplained = 0
        self.unobserved.cusum = CusumDetector()
        self.known |= {node: NodePosterior() for node in new_nodes}
        self._posteriors = [*self.known.values(), self.unobserved]
        self.predict(seen.slot)
        self._update_posteriors(seen)

    def _restart(self, since: int, nodes: Iterable[int] = ()) -> None:
        """Replay the slots from `since` on, from new priors for `nodes` and for every node heard in them."""
        while self._memory and self._memory[0].slot < since:
            self._memory.popleft()
        heard = {node for seen in self._memory for node in seen.heard}
        self.known = {node: NodePosterior() for node in sorted(heard.union(nodes))}  #: by node index
        self.unobserved = NodePosterior(ALL_HEARD_PRIOR)
        self._posteriors = [*self.known.values(), self.unobserved]
        self.unexplained = 0  #: collisions that the known nodes are unlikely to have caused
        for seen in self._memory:
            self.predict(seen.slot)
            self._update_posteriors(seen)

    def _update_posteriors(self, seen: Observation) -> list[tuple[NodePosterior, SlotEvidence]]:
        """Apply Bayes' rule to each node's posterior. Returns each with the likelihoods that it was given."""
        if seen.collided:
            probabilities = [posterior.probability for posterior in self._posteriors]
            others = (probabilities[:k] + probabilities[k + 1 :] for k in range(len(probabilities)))
            evidence = [SlotEvidence(_collision(seen.sent, p), _collision(seen.sent + 1, p)) for p in others]
        else:
            evidence = [*[DELIVERED if node in seen.heard else NOT_SEEN for node in self.known], NOT_SEEN]
        updated = list(zip(self._posteriors, evidence, strict=True))
        for posterior, its_evidence in updated:
            posterior.update(its_evidence)
        return updated

    def _is_unexplained(self, collision: Observation) -> bool:
        """Whether an unobserved node or an outcome error is a likelier cause than the known nodes alone."""
        probabilities = [posterior.probability for posterior in self._posteriors]
        by_known = _collision(collision.sent, probabilities[:-1], error=0)
        return by_known < _collision(collision.sent, probabilities) / 2


def _none_and_one(probabilities: list[float]) -> tuple[float, float]:
    """The probabilities that none of some independent nodes sends, and that exactly one does.

    >>> _none_and_one([0.5, 0.25])
    (0.375, 0.5)
    """
    none, one = 1.0, 0.0
    for probability in probabilities:
        none, one = none * (1 - probability), one * (1 - probability) + none * probability
    return none, one


def _collision(certain: int, probabilities: list[float], error: float = OUTCOME_ERROR) -> float:
    """The likelihood of a collision among `certain` senders and nodes that send with `probabilities`."""
    none, one = _none_and_one(probabilities)
    return 1 - none * (1 - error ** max(2 - certain, 0)) - one * (1 - error ** max(1 - certain, 0))
