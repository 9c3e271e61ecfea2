"""Closed forms of Yu, Wang and Liew, "Model-Aware Nodes in Heterogeneous Networks".

Throughputs are for capacity 1.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.coexistence.setting import BackoffNeighbour
from analysis.errors import Unsolvable

MAX_SEARCH = 2_500_000


def aloha_send_probability(quiet: float, lone: float, aloha_nodes: int, senders: int, fair: bool) -> float:
    """The probability that the group sends in a slot that TDMA leaves free.

    `quiet` and `lone` are the probabilities that no and that exactly one q-ALOHA node sends. For sum
    throughput it always sends or never (4); for n equal nodes the switch is at q = 1 / (n + 1), whatever the
    number of senders. For proportional fairness its share is in proportion to its number of nodes (35).

    >>> aloha_send_probability(0.8, 0.2, 1, 1, fair=False)
    1.0
    >>> aloha_send_probability(0.64, 0.32, 2, 2, fair=True)
    0.5
    """
    if fair:
        return senders / (senders + aloha_nodes)
    return float(quiet > lone and not math.isclose(quiet, lone))


def aloha_throughputs(
    tdma_share: float, quiet: float, lone: float, send: float
) -> tuple[float, float, float]:
    """Of the model-aware group, all TDMA nodes and all q-ALOHA nodes (Tables 3 to 5)."""
    free = 1 - tdma_share
    return free * send * quiet, tdma_share * quiet, free * (1 - send) * lone


def backoff_throughputs(node: BackoffNeighbour, sends: Sequence[Any]) -> tuple[Any, Any]:
    """Of the model-aware node and of `node`, if the former sends in the first `sends[s]` slots at stage s.

    This is the renewal argument of (6) to (32) and (44) to (49), for any number of stages. The paper's b_s
    is `sends[s]`, which may be an array. A round runs from one of the node's transmissions to the next.

    >>> [round(float(x), 10) for x in backoff_throughputs(BackoffNeighbour(2, 2), [1, 3, 7])]
    [0.7230769231, 0.0615384615]
    """
    # Rounds at each stage, between two visits to stage 0. They are multiplied through by the probability of
    # leaving the last stage, which may be 0; a last stage that is never reached needs no such care.
    rounds: list[Any] = [1.0]
    for window, count in zip(node.windows[:-1], sends[:-1], strict=True):
        rounds.append(rounds[-1] * count / window)
    if node.max_stage > 0:
        leaves = np.where(rounds[-1] > 0, 1 - sends[-1] / node.windows[-1], 1.0)
        rounds = [*(earlier * leaves for earlier in rounds[:-1]), rounds[-1]]
    slots = own = theirs = 0.0
    for weight, window, count in zip(rounds, node.windows, sends, strict=True):
        slots = slots + weight * (window + 1) / 2
        own = own + weight * count * (2 * window - 1 - count) / (2 * window)
        theirs = theirs + weight * (window - count) / window
    return own / slots, theirs / slots


def eb_sends(node: BackoffNeighbour, letters: str) -> tuple[int, ...]:
    """Table 1: at each stage, Y also sends in the slot in which the node is sure to, and N does not."""
    return tuple(window - (letter == "N") for window, letter in zip(node.windows, letters, strict=True))


def fair_sends(node: BackoffNeighbour, senders: int = 1) -> tuple[int, ...]:
    """The proportionally fair `sends` among deterministic policies, by the search of (41) and (49).

    >>> fair_sends(BackoffNeighbour(4))
    (2,)
    """
    if math.prod(window + 1 for window in node.windows) > MAX_SEARCH:
        raise Unsolvable(f"the paper's fair strategy would need a search of over {MAX_SEARCH:,} policies")
    own, theirs = backoff_throughputs(node, np.ix_(*(np.arange(window + 1) for window in node.windows)))
    product = own * theirs ** (1 / senders)
    return tuple(int(count) for count in np.unravel_index(np.argmax(product), product.shape))
