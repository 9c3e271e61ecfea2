"""The retransmission game: each node picks its own `q_retry`, to maximise its own payoff."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from analysis.backlog import Performance, TaggedChain
from analysis.numerics import bisect
from analysis.reception import Reception
from analysis.search import Interval, maximise

Payoff = Callable[[Performance], float]
REGRET = 1e-7  #: a deviation must gain more than this part of the payoff to count
STEP = 1e-5  #: the relative change of `q_retry` over which slopes are taken


@dataclass(frozen=True)
class Equilibrium:
    q_retry: float
    performance: Performance  #: of one node


class Game:
    """A symmetric game in which every node maximises `payoff` by a choice from `choices`.

    A `price` is taken from a node's payoff for each of its transmissions. It steers the nodes, but it is
    no loss to the network, so equilibria are ranked without it.
    """

    def __init__(self, reception: Reception, arrival: float, payoff: Payoff, choices: Interval) -> None:
        self.arrival, self.payoff, self.choices = arrival, payoff, choices
        self._chain = lru_cache(maxsize=1)(lambda others: TaggedChain(reception, arrival, others))

    def performance(self, own: float, others: float) -> Performance:
        return self._chain(others).performance(self.arrival, own)[0]

    def _value(self, own: float, others: float, price: float) -> float:
        performance = self.performance(own, others)
        return self.payoff(performance) - price * performance.attempts

    def _around(self, q: float) -> tuple[float, float]:
        return max(q * (1 - STEP), self.choices.low), min(q * (1 + STEP), self.choices.high)

    def best_response(self, others: float, price: float = 0.0) -> float:
        """The best `q_retry` against the others' common one."""
        return maximise(
            lambda own: self._value(own, others, price), self.choices, others, points=11, precision=1e-5
        )

    def is_equilibrium(self, q: float, price: float = 0.0) -> bool:
        staying = self._value(q, q, price)
        return self._value(self.best_response(q, price), q, price) <= staying + REGRET * abs(staying)

    def equilibria(self, price: float = 0.0) -> list[Equilibrium]:
        """The symmetric Nash equilibria, the best for the players first.

        The candidates are the ends of the range and the points where the gain from a slightly higher
        `q_retry` changes sign. Each is then checked against the best response over the whole range.
        """
        low, high = self.choices.low, self.choices.high

        def gains(q: float) -> bool:
            lower, higher = self._around(q)
            return self._value(higher, q, price) > self._value(lower, q, price)

        grid = [*self.choices.scan(26)[:-1], high - 1e-4 * (high - low)]
        candidates = {low, high}
        for (left, rising), (right, still_rising) in pairwise((q, gains(q)) for q in grid):
            if rising != still_rising:
                candidates.add(bisect(gains, *((left, right) if rising else (right, left)), steps=24))
        found = [
            Equilibrium(q, self.performance(q, q))
            for q in sorted(candidates)
            if self.is_equilibrium(q, price)
        ]
        return sorted(found, key=lambda equilibrium: -self.payoff(equilibrium.performance))

    def price_for(self, q: float) -> float | None:
        """The price that makes `q` an equilibrium, or None if no price does.

        A small change of `q_retry` must not pay, so the price is the payoff that one more transmission
        brings. That leaves one candidate, and it fails if a large change pays.
        """
        if self.is_equilibrium(q):
            return 0.0
        lower, higher = (self.performance(own, q) for own in self._around(q))
        if higher.attempts == lower.attempts:
            return None
        price = (self.payoff(higher) - self.payoff(lower)) / (higher.attempts - lower.attempts)
        return price if self.is_equilibrium(q, price) else None
