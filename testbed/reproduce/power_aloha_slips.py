"""The power paper's least backlogged delay, (3) to (7), as it should be and with the two slips of Table I.

It is built from the paper's terms alone, apart from our theory. The delay (7) is 1 + S / (thp - Delta), where
Delta is the rate of the new packets that leave at their first attempt. Each slip leaves some of those out.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from analysis.stationary import stationary
from testbed.reproduce.power_aloha_appendix import binomial, winner

#: Whether Delta counts the slots with this backlog, these new packets and these retries
Terms = Callable[[int, int, int], bool]


def all_terms(backlog: int, new: int, retries: int) -> bool:
    return True


def first_term_only(backlog: int, new: int, retries: int) -> bool:
    """pi_0 Q_a(1, 0)."""
    return backlog == 0 and new == 1


def no_captures_among_new(backlog: int, new: int, retries: int) -> bool:
    return new < 2 or retries > 0


def team_chain(
    scheme: str, nodes: int, levels: int, arrival: float, q_retry: float, terms: Terms = all_terms
) -> dict[str, float]:
    """The throughput (5) and the backlogged delay (7)."""
    transitions, first_attempts = np.zeros((nodes + 1, nodes + 1)), np.zeros(nodes + 1)
    for backlog in range(nodes + 1):
        for new, retries in product(range(nodes - backlog + 1), range(backlog + 1)):
            probability = binomial(new, nodes - backlog, arrival) * binomial(retries, backlog, q_retry)
            new_wins, retry_wins = winner(scheme, levels, new, retries)
            transitions[backlog, max(backlog + new - 1, 0)] += probability * (new_wins + retry_wins)
            transitions[backlog, backlog + new] += probability * (1 - new_wins - retry_wins)
            first_attempts[backlog] += probability * new_wins * terms(backlog, new, retries)
    distribution = stationary(transitions)
    mean_backlog = float(distribution @ np.arange(nodes + 1))
    throughput = arrival * (nodes - mean_backlog)
    delay = 1 + mean_backlog / (throughput - float(distribution @ first_attempts))
    return {"throughput": throughput, "backlogged_delay": delay}


@cache
def best_q_retry(scheme: str, nodes: int, levels: int, arrival: float, terms: Terms = all_terms) -> float:
    """That of the least backlogged delay."""

    def delay(q_retry: float) -> float:
        return team_chain(scheme, nodes, levels, arrival, q_retry, terms)["backlogged_delay"]

    return float(minimize_scalar(delay, bounds=(0.001, 1), method="bounded", options={"xatol": 1e-7}).x)
