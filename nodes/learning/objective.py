"""The reward for a delivered packet, under sum throughput or alpha-fairness."""

from collections.abc import Sequence

import numpy as np

from nodes.learning.network import Floats

AVERAGING_SLOTS = 1000
#: A party unheard for this long may have left. Its estimates are then mere noise, not to be amplified.
ABSENT_AFTER_SLOTS = 1000
SMALLEST_THROUGHPUT = 0.002


class Objective:
    """Turns broadcasts into rewards, and prices them.

    Rewards count packets by party and channel. For the sum throughput the whole network is one party.
    With fairness, party 0 is the learner's group and each other node is a party of its own. A packet's
    price is then its channel's capacity times the marginal utility x ** -alpha at its sender's recent
    throughput x. Always taking the action of the highest priced value converges to the alpha-fair optimum,
    also where that needs a mix of actions: this is the gradient rule of proportional-fair schedulers.
    """

    def __init__(self, fairness: float, nodes: int, own: range, capacities: dict[int, float]) -> None:
        """`capacities` holds the learner's channels only."""
        self.fairness = fairness
        self._party = [0] * nodes
        if fairness > 0:
            for party, node in enumerate((node for node in range(nodes) if node not in own), start=1):
                self._party[node] = party
        self.parties = max(self._party) + 1
        self._column = {channel: column for column, channel in enumerate(capacities)}
        self._capacities = np.array(list(capacities.values()), np.float32) / max(capacities.values())
        self._members = np.array([len(own)] + [1] * (self.parties - 1), np.float32)
        self._last_heard = np.zeros(self.parties, np.int64)
        self._slots = 0
        self.mean_rewards: Floats = np.zeros((self.parties, len(capacities)), np.float32)
        self.prices: Floats = np.tile(self._capacities, (self.parties, 1))

    def record(self, decoded: Sequence[int]) -> Floats:
        """The rewards of a slot, from `Feedback.decoded`. Updates `mean_rewards` and `prices`."""
        self._slots += 1
        rewards = np.zeros(self.mean_rewards.shape, np.float32)
        for party, channel in zip(self._party, decoded, strict=True):
            if channel in self._column:
                rewards[party, self._column[channel]] += 1.0
                self._last_heard[party] = self._slots
        self.mean_rewards += (rewards - self.mean_rewards) / min(self._slots, AVERAGING_SLOTS)
        if self.parties > 1:
            self.prices = self._marginal_utilities()[:, None] * self._capacities
        return rewards

    def _marginal_utilities(self) -> Floats:
        """By party, scaled so that the largest is 1."""
        throughputs = self.mean_rewards @ self._capacities / self._members + SMALLEST_THROUGHPUT
        throughputs[self._last_heard < self._slots - ABSENT_AFTER_SLOTS] = throughputs.max()
        return (throughputs.min() / throughputs) ** self.fairness
