"""Saturated TDMA, q-ALOHA, FW-ALOHA and EB-ALOHA nodes that share one channel at one power.

Only exponential backoff reacts to the others. Without it the nodes are independent, and their transmission
probabilities suffice. With it they need a joint chain or, where that is too large, a fixed point.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray

from analysis.backoff_chain import Backoff, joint_senders
from analysis.errors import Unsolvable
from analysis.numerics import Floats, binomial

MAX_PERIOD = 2_000_000
MAX_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Schedule:
    frame: int
    assigned: tuple[int, ...]

    def sends(self, slots: NDArray[np.int_]) -> NDArray[np.bool_]:
        return np.isin(slots % self.frame, self.assigned)


#: A TDMA schedule, a backoff rule, or a fixed probability.
Rule = Schedule | Backoff | float


@dataclass(frozen=True)
class Rates:
    """For one node of each group."""

    throughput: Floats
    attempts: Floats
    method: Literal["independent", "chain", "decoupled"]


def solve(rules: Sequence[Rule], counts: Sequence[int], table: Floats) -> Rates:
    """Group g has `counts[g]` nodes that follow `rules[g]`.

    `table[j]` is the success probability with j interferers.
    """
    if all(isinstance(rule, Schedule) for rule in rules):
        return _schedules_alone(cast(Sequence[Schedule], rules), counts, table)
    mix = _Mix(rules, counts, table)
    reacting = [g for g in mix.backoffs if mix.backoff(g).max_stage > 0]
    # A single backoff node among memoryless ones has the same failure probability at every attempt.
    alone = sum(counts[g] for g in mix.backoffs) == 1 and len(mix.weights) == 1
    if reacting and not alone and (rates := mix.by_chain()):
        return rates
    probabilities = mix.fixed_point(reacting)
    return Rates(*mix.independent(probabilities), "decoupled" if reacting and not alone else "independent")


def transmission_probabilities(rules: Sequence[Rule]) -> tuple[Floats, Floats]:
    """For rules that do not react: each slot kind's share, and transmission probabilities [kind, group]."""
    kinds, probabilities = _patterns(rules)
    for g, rule in enumerate(rules):
        if isinstance(rule, Backoff):
            probabilities[:, g] = rule.rate(failure=0.0)
    return np.bincount(kinds) / len(kinds), probabilities


def _schedules_alone(schedules: Sequence[Schedule], counts: Sequence[int], table: Floats) -> Rates:
    """Nothing is random, so it is enough to count the senders in each slot of the common period."""
    period = _period(schedules)
    own_slots = [np.unique(np.array(schedule.assigned, int)) for schedule in schedules]
    in_frame = {frame: np.zeros(frame, int) for frame in {schedule.frame for schedule in schedules}}
    for schedule, slots, count in zip(schedules, own_slots, counts, strict=True):
        in_frame[schedule.frame][slots] += count
    senders = sum((np.tile(own, period // frame) for frame, own in in_frame.items()), np.zeros(period, int))
    success = np.append(table, 0.0)[np.clip(senders - 1, 0, len(table))]
    by_position = {frame: success.reshape(-1, frame).mean(axis=0) for frame in in_frame}
    pairs = [(schedule.frame, slots) for schedule, slots in zip(schedules, own_slots, strict=True)]
    throughput = [by_position[frame][slots].sum() / frame for frame, slots in pairs]
    return Rates(
        np.array(throughput), np.array([len(slots) / frame for frame, slots in pairs]), "independent"
    )


class _Mix:
    def __init__(self, rules: Sequence[Rule], counts: Sequence[int], table: Floats) -> None:
        self.rules, self.counts = rules, np.array(counts)
        self.table = table[: max(len(np.trim_zeros(table, "b")), 1)]
        self.backoffs = [g for g, rule in enumerate(rules) if isinstance(rule, Backoff)]
        #: The kind of each slot of the common TDMA period; and by kind, each group's transmission probability
        self.kinds, self.probabilities = _patterns(rules)
        self.weights = np.bincount(self.kinds) / len(self.kinds)

    def backoff(self, group: int) -> Backoff:
        rule = self.rules[group]
        assert isinstance(rule, Backoff)
        return rule

    def sender_distributions(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """The probability of k senders as [kind, k], and of k interferers to one node as [group, kind, k]."""
        terms = len(self.table)
        whole = binomial(self.counts[:, None], probabilities.T, terms)
        rest = binomial(self.counts[:, None] - 1, probabilities.T, terms)
        before = [np.eye(terms)[np.zeros(len(probabilities), int)]]
        after = before.copy()
        for first, last in zip(whole, whole[::-1], strict=True):
            before.append(_convolve(before[-1], first))
            after.append(_convolve(after[-1], last))
        return before[-1], _convolve(_convolve(np.array(before[:-1]), np.array(after[-2::-1])), rest)

    def independent(self, probabilities: Floats) -> tuple[Floats, Floats]:
        success = self.sender_distributions(probabilities)[1] @ self.table
        return (success * probabilities.T) @ self.weights, probabilities.T @ self.weights

    def fixed_point(self, reacting: list[int]) -> Floats:
        """The transmission probabilities at Bianchi's fixed point of attempt rate and failure probability."""
        probabilities = self.probabilities.copy()
        for g in self.backoffs:
            probabilities[:, g] = self.backoff(g).rate(failure=0.5)
        step, previous = 0.5, np.zeros(len(reacting))
        for _ in range(2000):
            success = (self.sender_distributions(probabilities)[1] @ self.table) @ self.weights
            gap = np.log([self.backoff(g).rate(1 - success[g]) / probabilities[0, g] for g in reacting])
            if np.abs(gap).max(initial=0) < 1e-11:
                return probabilities
            step = step / 2 if gap @ previous < 0 else min(step * 1.1, 1.0)
            probabilities[:, reacting] = np.minimum(probabilities[:, reacting] * np.exp(step * gap), 1.0)
            previous = gap
        raise Unsolvable(
            "the joint chain of these backoffs is too large, and their fixed point does not converge"
        )

    def by_chain(self) -> Rates | None:
        members = np.repeat(self.backoffs, self.counts[self.backoffs])
        terms = len(self.table)
        background, interferers = self.sender_distributions(self.probabilities)
        padded = np.append(self.table, np.zeros(len(members) + terms))
        senders = joint_senders([self.backoff(g) for g in members], self.kinds, background, padded)
        if senders is None:
            return None
        total, own = senders
        beside = padded[np.add.outer(np.arange(terms), np.arange(len(members) + 1))]  # [background, backoffs]
        throughput = (((interferers @ beside) * total).sum(axis=2) * self.probabilities.T) @ self.weights
        attempts = self.probabilities.T @ self.weights
        throughput[members] = (own[:, :, 1:] * (background @ beside)[:, :-1]).sum(axis=2) @ self.weights
        attempts[members] = own.sum(axis=2) @ self.weights
        return Rates(throughput, attempts, "chain")


def _convolve(first: Floats, second: Floats) -> Floats:
    """The distribution of a sum, along the last axis and truncated to its length."""
    terms = first.shape[-1]
    total = np.zeros_like(first)
    for k in range(terms):
        total[..., k:] += first[..., k, None] * second[..., : terms - k]
    return total


def _period(schedules: Iterable[Schedule]) -> int:
    period = math.lcm(*(schedule.frame for schedule in schedules))
    if period > MAX_PERIOD:
        raise Unsolvable(f"the TDMA frames repeat together only every {period} slots, too many to enumerate")
    return period


def _patterns(rules: Sequence[Rule]) -> tuple[NDArray[np.int_], Floats]:
    schedules = {g: rule for g, rule in enumerate(rules) if isinstance(rule, Schedule)}
    period = _period(schedules.values())
    kinds = np.zeros(period, int)
    for schedule in schedules.values():
        split = 2 * kinds + np.tile(schedule.sends(np.arange(schedule.frame)), period // schedule.frame)
        kinds = (np.cumsum(np.bincount(split) > 0) - 1)[split]
    slots = np.unique(kinds, return_index=True)[1]  # one of each kind
    if len(slots) * len(rules) > MAX_ENTRIES:
        raise Unsolvable("the TDMA schedules overlap in too many different ways to enumerate")
    probabilities = np.tile([rule if isinstance(rule, float) else 0.0 for rule in rules], (len(slots), 1))
    for g, schedule in schedules.items():
        probabilities[:, g] = schedule.sends(slots)
    return kinds, probabilities
