"""The exact chain of a batch strategy with a backoff sequence: how many nodes are at each stage."""

import math
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np

from analysis.batches import Strategy
from analysis.numerics import binomial
from analysis.stationary import stationary

MAX_STATES, MAX_STAGES = 800, 16


def exact_rates(strategy: Strategy) -> tuple[float, float] | None:
    """Throughput and attempts, or None if the chain is too large.

    A step is a slot that is not reserved. A state is the failures of the node in a capture state (None if
    there is none), and the number of other nodes at each later stage.
    """
    nodes, backoff, capture_states = strategy.nodes, np.array(strategy.backoff), int(strategy.capture_states)
    stages = len(backoff)
    size = math.comb(nodes + stages - 1, nodes) + capture_states * math.comb(nodes + stages - 2, nodes - 1)
    if size > MAX_STATES or stages > MAX_STAGES:
        return None
    states = [
        (failures, tuple(np.bincount(np.array(placed, int), minlength=stages).tolist()))
        for failures in (None, *range(capture_states))
        for placed in combinations_with_replacement(range(stages), nodes - (failures is not None))
    ]
    index = {state: position for position, state in enumerate(states)}
    transitions, wins, attempts = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    unit = np.eye(stages, dtype=int)
    advance = np.vstack([unit[1:], unit[-1:]]) - unit  # row k: what a failure at stage k does to the counts

    for source, (failures, counts) in enumerate(states):
        attempts[source] = backoff @ counts + (failures is not None)
        by_stage = [binomial(count, q, count + 1) for count, q in zip(counts, backoff, strict=True)]
        if len(last := by_stage[-1]) > 3:  # nobody leaves the last stage by failing, so two stand for more
            by_stage[-1] = np.append(last[:2], last[2:].sum())
        senders = np.indices([len(each) for each in by_stage]).reshape(stages, -1).T
        failed = (counts + senders @ advance).tolist()
        probabilities = reduce(np.multiply.outer, by_stage).ravel()
        for sent, after, probability in zip(senders.tolist(), failed, probabilities, strict=True):
            target: int | None
            if sum(sent) == (failures is None):
                wins[source] += probability
                target = 0 if capture_states else None
                after = np.subtract(counts, sent).tolist()
                after[0] += not capture_states
            elif failures is None or failures + 1 == capture_states:
                target = None
                after[0] += failures is not None
            else:
                target = failures + 1
            transitions[source, index[target, tuple(after)]] += probability

    distribution = stationary(transitions)
    won = float(distribution @ wins)
    reserved = (strategy.batch - 1) * won
    return (won + reserved) / (1 + reserved), (float(distribution @ attempts) + reserved) / (1 + reserved)
