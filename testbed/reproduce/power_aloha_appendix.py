"""The chain with which the power paper solves its game under schemes 2 and 3: Appendix VII and (10).

It is built from the paper's terms alone, apart from our theory, both as printed and with its fault corrected.
When the tagged node retries beside j others, the paper lets it succeed with A_(j+1). That is the probability
that any of the j + 1 wins; the node's own is A_(j+1) / (j + 1), as Appendix VIII has it for scheme 1.
"""

from itertools import product
from math import comb

import numpy as np

from analysis.stationary import stationary

FAULTY_SCHEMES = ("retry-high", "retry-low")
PRINTED_Q_RETRY = 0.999  #: with this for a q_retry of 1, the chain as printed gives Table III


def tagged_node(scheme: str, nodes: int, levels: int, arrival: float, corrected: bool) -> dict[str, float]:
    """One node's throughput (12) and backlogged delay (14) when all nodes retry at once."""
    q_retry = 1.0 if corrected else PRINTED_Q_RETRY
    # From and to (backlogged others, whether the tagged node is backlogged)
    transitions = np.zeros((nodes, 2, nodes, 2))
    for backlog, waiting, sends in product(range(nodes), (0, 1), (0, 1)):
        free, retrying = nodes - 1 - backlog, sends * waiting
        for i, j in product(range(free + 1), range(backlog + 1)):
            probability = binomial(i, free, arrival) * binomial(j, backlog, q_retry)
            probability *= binomial(sends, 1, q_retry if waiting else arrival)
            new_wins, retry_wins = winner(scheme, levels, i + sends - retrying, j + retrying)
            own = retry_wins / (j + 1 if corrected else 1) if retrying else new_wins * sends
            another = new_wins + retry_wins - own
            after = transitions[backlog, waiting]
            after[backlog + i, 0] += probability * own
            after[max(backlog + i - 1, 0), waiting or sends] += probability * another
            after[backlog + i, waiting or sends] += probability * (1 - new_wins - retry_wins)
    distribution = stationary(transitions.reshape(2 * nodes, -1)).reshape(nodes, 2)
    backlogged = float(distribution[:, 1].sum())
    failures = float(distribution[:, 0] @ transitions[:, 0, :, 1].sum(axis=1))
    return {"throughput": arrival * (1 - backlogged), "backlogged_delay": 1 + backlogged / failures}


def binomial(count: int, trials: int, probability: float) -> float:
    return comb(trials, count) * probability**count * (1 - probability) ** (trials - count)


def winner(scheme: str, levels: int, new: int, retries: int) -> tuple[float, float]:
    """The probability that a new packet is captured, and that a retry is."""
    if scheme == "random":
        each = _highest(levels, new + retries)
        return new * each, retries * each
    alone_on_top = retries * _highest(levels, retries)
    if scheme == "retry-high":
        return float(new == 1 and retries == 0), alone_on_top
    return float(new == 1), alone_on_top * (new == 0)


def _highest(levels: int, packets: int) -> float:
    """The probability that a given one of the packets has a higher level than all others."""
    return sum((low / levels) ** (packets - 1) for low in range(levels)) / levels if packets else 0.0
