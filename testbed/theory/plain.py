"""Theory for mixes of tdma, q-aloha, fw-aloha and eb-aloha."""

from typing import Any

from analysis import plain_mix
from analysis.backoff_chain import Backoff
from analysis.reception import equal_power_table
from testbed.theory.cell import Cell, Solution

METHODS = {
    "independent": "closed form for independent senders",
    "chain": "joint Markov chain of the backoff counters",
    "decoupled": "fixed point of decoupled backoffs",
}


def solve_plain(cell: Cell) -> Solution:
    rules = [_rule(group.mac, agent) for group, agent in zip(cell.groups, cell.agents, strict=True)]
    counts = [group.count for group in cell.groups]
    rates = plain_mix.solve(rules, counts, equal_power_table(cell.link, cell.size))
    solution = Solution(METHODS[rates.method], "exact", rates.throughput.tolist(), rates.attempts.tolist())
    if rates.method == "decoupled":
        smallest = min(rule.window for rule in rules if isinstance(rule, Backoff) and rule.max_stage > 0)
        solution.kind = "approximate"
        solution.tolerance = decoupling_tolerance(smallest) * max(1.0, float(rates.throughput @ counts))
        solution.notes.append(
            "The joint chain is too large, so every attempt of an eb-aloha node is taken to fail with one "
            "fixed chance. That is least true for small windows, where a winner tends to keep the channel."
        )
    return solution


def decoupling_tolerance(window: int) -> float:
    """An envelope of the errors seen against the model radio; benchmarks/tolerances.py checks it."""
    return 0.01 + 0.6 / window


def _rule(mac: str, agent: Any) -> plain_mix.Rule:
    if mac == "tdma":
        return plain_mix.Schedule(agent.frame, tuple(agent.assigned))
    if mac == "q-aloha":
        return float(agent.q)
    return Backoff(agent.window, agent.max_stage if mac == "eb-aloha" else 0)
