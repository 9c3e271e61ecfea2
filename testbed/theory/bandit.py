"""Theory for batch-aloha, and for mtoa-l and mtoa-g through the strategies that they learn."""

import math
import sys
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from analysis.batches import Strategy
from analysis.capture_periods import ValueStrategy, learned_strategy
from analysis.reception import equal_power_table
from analysis.stage_chain import exact_rates
from testbed.theory.cell import Cell, ChannelTheory, Solution
from testbed.theory.prediction import NoTheory

FEW_CAPTURE_PERIODS = 100
#: The most that rounding the Q value may move a Jain index which is still given.
MAX_JAIN_ERROR = 0.05
INFINITE_BATCH = sys.maxsize  #: the batch of a window that never resets


def solve_bandit(cell: Cell) -> Solution:
    mac = cell.groups[0].mac
    cell.only_agent()
    table = equal_power_table(cell.link, cell.size)
    if table[0] != 1 or table[1:].any():
        raise NoTheory(f"the model of {mac} needs a collision channel; use link: collision or capture")
    strategy = cell.in_model_terms(0)
    if strategy.batch > 1 and cell.staggered:
        raise NoTheory(f"{mac} nodes that join later count their batches out of step with the others")
    if strategy.batch == INFINITE_BATCH:
        return _infinite_batch(cell)

    by_stages = exact_rates(strategy) if len(strategy.backoff) > 1 else None
    throughput, attempts = by_stages or (strategy.throughput, strategy.attempts)
    solution = Solution(
        "Markov chain of the backoff stages" if by_stages else "renewal model of head-of-line batches",
        "exact",
        [throughput / cell.size] * len(cell.groups),
        [attempts / cell.size] * len(cell.groups),
        jain=strategy.jain(cell.window),
        monopoly=cell.size > 1 and math.isinf(strategy.capture_states),
    )
    if len(strategy.backoff) > 1 and not by_stages:
        solution.kind, solution.tolerance = "approximate", _merging_error(strategy)
        solution.notes.append(
            "The stages past the capture states are merged into one mean probability. With few nodes or a "
            "steep list, that underrates the throughput."
        )
    if isinstance(strategy, ValueStrategy):
        _bound_rounding(solution, cell, strategy)
    if cell.explain:
        _explain(solution, cell, strategy)
    return solution


def _infinite_batch(cell: Cell) -> Solution:
    share = [1 / cell.size] * len(cell.groups)
    solution = Solution("one endless batch", "exact", share, share, jain=share[0], monopoly=cell.size > 1)
    solution.notes.append("The window never resets, so the first node to succeed keeps the channel for good.")
    return solution


def _bound_rounding(solution: Solution, cell: Cell, strategy: ValueStrategy) -> None:
    solution.method = "Markov chain of the winner's Q value"
    shorter, longer = strategy.bounds
    if (error := max(abs(each.throughput - strategy.throughput) for each in (shorter, longer))) > 0:
        solution.kind, solution.tolerance = "approximate", error
    if abs((shorter.jain(cell.window) or 0) - (longer.jain(cell.window) or 0)) > MAX_JAIN_ERROR:
        solution.withheld["jain"] = "At this learning rate the model does not give the capture period."


def _merging_error(strategy: Strategy) -> float:
    """An empirical envelope of the errors seen on the model radio.

    They come from the latest winner, which contends again at the top of the list and so wins too often.
    """
    first, nodes = strategy.backoff[0], strategy.nodes
    advantage = first / (first + (nodes - 1) * strategy.q) - 1 / nodes
    weight = 3.0 if strategy.capture_states else 5.0 * first
    return 0.01 + min(weight * advantage, 1.0) * (1 - strategy.throughput)


def _mtoa_l(agent: Any, cell: Cell) -> Strategy:
    if agent.exploration > 0:
        raise NoTheory(
            "with exploration, several mtoa-l nodes can hold a positive value; no model covers that"
        )
    return learned_strategy(cell.size, agent.tie_chance, agent.learning_rate, agent.threshold)


def _mtoa_g(agent: Any, cell: Cell) -> Strategy:
    batch = INFINITE_BATCH if agent.reset_window == "never" else agent.reset_window
    return Strategy(cell.size, (agent.tie_chance,), batch=batch)


def _batch_aloha(agent: Any, cell: Cell) -> Strategy:
    stages = agent.backoff()
    while len(stages) > 1 and stages[-1] == stages[-2]:
        stages.pop()
    if any(later > earlier for earlier, later in pairwise(stages)):
        raise NoTheory("the model of batch-aloha needs a list q that never rises")
    certain = min(stages.count(1), len(stages) - 1)
    if stages[-1] == 0 and len(stages) > agent.capture_states + 1:
        raise NoTheory("with a last q of 0, nodes fall silent for good, and which one is left is random")
    return Strategy(cell.size, tuple(stages[certain:]), certain, agent.batch)


def _explain(solution: Solution, cell: Cell, strategy: Strategy) -> None:
    mean, variance = strategy.service_time()
    solution.details = {
        "capture_states": strategy.capture_states,
        "q": strategy.q,
        "batch": strategy.batch,
        "renewal_throughput": strategy.throughput,
        "reign": strategy.capture_period_packets,
        "service_time_mean": mean,
        "service_time_variance": variance,
        "fairness_window": cell.window,
        "frontier": frontier(strategy, cell.window),
    }
    if solution.monopoly:
        solution.notes.append("With threshold 0 the first node to succeed keeps the channel for good.")
    elif strategy.throughput > 0 and cell.size > 1:
        solution.notes.append("Jain's index is an approximation for many nodes and a window of many batches.")
        period = strategy.capture_period_packets
        if cell.stop - cell.start < FEW_CAPTURE_PERIODS * period:
            packets = f"{period:.3g}" if math.isfinite(period) else "over 1e+11"
            solution.notes.append(
                f"A winner keeps the channel for {packets} packets on average, so in a run of "
                "this length the nodes' shares are far from their long-run values."
            )


def frontier(strategy: Strategy, window: int) -> list[dict[str, Any]]:
    """The throughput-fairness trade-off: by q with capture states, else by the batch at the best q."""
    best_q = 1 / strategy.nodes
    if strategy.capture_states > 0:
        family = [replace(strategy, backoff=(float(q),)) for q in best_q * np.geomspace(1, 1e-4, 61)]
    else:
        batches = np.unique(np.geomspace(1, 1e5, 26).round())
        family = [replace(strategy, backoff=(best_q,), batch=int(batch)) for batch in batches]
    return [
        {"q": each.q, "batch": each.batch, "throughput": each.throughput, "jain": each.jain(window)}
        for each in family
    ]


BATCH_ALOHA = ChannelTheory(solve_bandit, _batch_aloha)
MTOA_L = ChannelTheory(solve_bandit, _mtoa_l)
MTOA_G = ChannelTheory(solve_bandit, _mtoa_g)
