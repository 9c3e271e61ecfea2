"""The backlog chain of Altman, Barman, Benslimane and El Azouzi, for any link.

Each of m nodes holds at most one packet. A new one arrives with probability `arrival` (q_a) and is sent at
once; a backlogged one is retransmitted with probability `q_retry` (q_r). The state is the number of
backlogged nodes.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.numerics import Floats, binomial
from analysis.reception import Reception
from analysis.stationary import occupancy, stationary


@dataclass(frozen=True)
class Performance:
    """Means per slot, summed over the nodes concerned."""

    throughput: float
    attempts: float
    backlog: float
    backlogged_throughput: float  #: of packets that failed at least once

    @property
    def delay(self) -> float:
        """By Little's law, counting the slot of delivery."""
        return 1 + self.backlog / self.throughput if self.throughput > 0 else math.inf

    @property
    def backlogged_delay(self) -> float:
        """Infinite when backlogged packets never leave, NaN when there are none."""
        if self.backlogged_throughput > 0:
            return 1 + self.backlog / self.backlogged_throughput
        return math.inf if self.backlog > 0 else math.nan

    def __add__(self, other: "Performance") -> "Performance":
        return Performance(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


class Population:
    """`nodes` identical nodes: the distributions of new packets and of retransmissions, in each state."""

    def __init__(self, nodes: int, arrival: float, q_retry: float) -> None:
        self.backlog = np.arange(nodes + 1)
        self.arrivals = (nodes - self.backlog) * arrival
        self.attempts = self.arrivals + self.backlog * q_retry
        self.new = binomial(nodes - self.backlog, arrival, nodes + 1)  # Q_a, as [state, i]
        self.retries = binomial(self.backlog, q_retry, nodes + 1)  # Q_r, as [state, j]

    def mean(self, values: Floats) -> Floats:
        """For each state, the mean of `values[i, j]`."""
        return ((self.new @ values) * self.retries).sum(axis=1)

    def transitions(self, probability: Floats) -> Floats:
        """The transition matrix, given the `probability[i, j, s]` that s of their packets are decoded."""
        size = len(self.backlog)
        transitions = np.zeros((size, size))
        for decoded in range(probability.shape[2]):
            joint = self.new * (self.retries @ np.ascontiguousarray(probability[:, :, decoded].T))
            state, new = np.nonzero(joint)
            transitions[state, np.maximum(state + new - decoded, 0)] += joint[state, new]
        return transitions


class BacklogChain:
    """The team problem: all nodes use one `q_retry`."""

    def __init__(self, reception: Reception, arrival: float, q_retry: float) -> None:
        self.reception = reception
        self.population = Population(reception.nodes, arrival, q_retry)
        self.transitions = self.population.transitions(reception.probability)
        self.retried_departures = self.population.mean(reception.retried.sum(axis=2))
        #: P_succ, by state
        self.departures = self.population.mean(reception.new.sum(axis=2)) + self.retried_departures
        #: D_n: the expected change of the backlog in a slot
        self.drift = self.population.arrivals - self.departures

    @cached_property
    def distribution(self) -> Floats:
        return stationary(self.transitions)

    def performance(self) -> Performance:
        by_state = self.departures, self.population.attempts, self.population.backlog, self.retried_departures
        return Performance(*(float(self.distribution @ values) for values in by_state))

    def run_throughput(self, warmup: int, slots: int) -> float:
        """The expected throughput of a finite run that starts without backlog."""
        return float(occupancy(self.transitions, warmup, slots) @ self.departures)

    def equilibria(self) -> list[tuple[float, bool]]:
        """Each backlog at which the interpolated drift changes sign, and whether it is stable."""
        rising = self.drift > 1e-14
        found = [] if rising[0] else [(0.0, True)]
        for n in np.flatnonzero(rising[:-1] != rising[1:]):
            part = self.drift[n] / (self.drift[n] - self.drift[n + 1])
            found.append((float(n + np.clip(part, 0, 1)), bool(rising[n])))
        return found

    def approximated_share(self) -> float:
        """The share of slots with too many packets for `reception` to be exact."""
        packets = np.add.outer(self.population.backlog, self.population.backlog)
        return float(
            self.distribution @ self.population.mean((packets > self.reception.exact_up_to).astype(float))
        )


class TaggedChain:
    """One tagged node beside the m - 1 others. State 2n + t: n others are backlogged, and t tagged nodes."""

    def __init__(self, reception: Reception, arrival: float, q_retry: float) -> None:
        self.population = population = Population(reception.nodes - 1, arrival, q_retry)
        count = np.arange(1, reception.nodes + 1)
        # The tagged packet is one of the i + 1 new packets, or of the j + 1 retries, which are exchangeable.
        new_succeeds = reception.new[1:, :-1] / count[:, None, None]
        retry_succeeds = reception.retried[:-1, 1:] / count[None, :, None]
        self.silent = population.transitions(reception.probability[:-1, :-1])
        self.new_succeeds = population.transitions(new_succeeds[:, :, 1:])
        self.new_fails = population.transitions((reception.probability[1:, :-1] - new_succeeds).clip(0))
        self.retry_succeeds = population.transitions(retry_succeeds[:, :, 1:])
        self.retry_fails = population.transitions((reception.probability[:-1, 1:] - retry_succeeds).clip(0))
        retried = reception.retried.sum(axis=2)
        beside_retry = retried[:-1, 1:] - retry_succeeds.sum(axis=2)
        self.others_retried: list[Floats] = [
            population.mean(each) for each in (retried[:-1, :-1], retried[1:, :-1], beside_retry)
        ]

    def performance(self, arrival: float, q_retry: float) -> tuple[Performance, Performance]:
        """Of the tagged node when it has these parameters, and of the others together."""
        transitions = np.empty((2 * len(self.silent),) * 2)
        transitions[0::2, 0::2] = (1 - arrival) * self.silent + arrival * self.new_succeeds
        transitions[0::2, 1::2] = arrival * self.new_fails
        transitions[1::2, 0::2] = q_retry * self.retry_succeeds
        transitions[1::2, 1::2] = (1 - q_retry) * self.silent + q_retry * self.retry_fails
        free, waiting = stationary(transitions).reshape(-1, 2).T
        admitted, backlog = arrival * free.sum(), waiting.sum()
        retried_successes = waiting @ transitions[1::2, 0::2].sum(axis=1)
        tagged = admitted, admitted + q_retry * backlog, backlog, retried_successes

        # The share of slots in which the tagged node is silent, sends a new packet, or retries
        acts = (1 - arrival) * free + (1 - q_retry) * waiting, arrival * free, q_retry * waiting
        retried = sum(share @ values for share, values in zip(acts, self.others_retried, strict=True))
        by_state = self.population.arrivals, self.population.attempts, self.population.backlog
        others = *((free + waiting) @ values for values in by_state), retried
        return Performance(*map(float, tagged)), Performance(*map(float, others))
