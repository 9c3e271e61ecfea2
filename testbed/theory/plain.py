"""Theory for mixes of tdma, q-aloha, fw-aloha and eb-aloha."""

from statistics import fmean

from analysis import plain_mix
from analysis.age import plain_ages
from analysis.backoff_chain import Backoff
from analysis.near_far import node_throughputs
from analysis.reception import equal_power_table
from testbed.theory.cell import Cell, ChannelTheory, Solution
from testbed.theory.queueing import solve_single_queue

METHODS = {
    "independent": "closed form for independent senders",
    "chain": "joint Markov chain of the backoff counters",
    "decoupled": "fixed point of decoupled backoffs",
}


def solve_plain(cell: Cell) -> Solution:
    rules = [cell.in_model_terms(index) for index in range(len(cell.groups))]
    if cell.groups[0].arrival is not None:
        return solve_single_queue(cell, rules[0])
    counts = [group.count for group in cell.groups]
    rates = plain_mix.solve(rules, counts, equal_power_table(cell.link, cell.size))
    solution = Solution(METHODS[rates.method], "exact", rates.throughput.tolist(), rates.attempts.tolist())
    sinr, loss = cell.link.sinr, cell.network.feedback_loss
    slow_fading = sinr is not None and sinr.fades and sinr.coherence_slots > 1
    if not (slow_fading or cell.link.near_far or loss or cell.network.feedback_delay):
        solution.age = plain_ages(rules, rates)
    if slow_fading:
        solution.notes.append("These values average over the fades, so a run must be long against them.")
    # A packet leaves its node once it is decoded in a slot whose broadcast the node hears.
    solution.throughput = [(1 - loss) * rate for rate in solution.throughput]
    if sinr and sinr.near_far:
        gains = [sinr.gains[group.first : group.first + group.count] for group in cell.groups]
        by_group = node_throughputs(rules, gains, sinr)
        solution.node_throughputs = [[(1 - loss) * rate for rate in own] for own in by_group]
        solution.throughput = [fmean(own) for own in solution.node_throughputs]
    if rates.method == "decoupled":
        error = _decoupling_error(rules)
        solution.kind = "approximate"
        solution.tolerance = error * max(1.0, float(rates.throughput @ counts))
        solution.notes.append(
            "The joint chain is too large, so every attempt of an eb-aloha node is taken to fail with one "
            "fixed probability. That is inaccurate for small windows, where a winner tends to capture the "
            "channel, and for long TDMA frames."
        )
    return solution


def _decoupling_error(rules: list[plain_mix.Rule]) -> float:
    """An empirical envelope of the errors on the model radio, from channel capture and long TDMA bursts."""
    window = min(rule.window for rule in rules if isinstance(rule, Backoff) and rule.max_stage > 0)
    frame = max((rule.frame for rule in rules if isinstance(rule, plain_mix.Schedule)), default=0)
    return 0.01 + 0.7 / window**1.5 + 0.3 * frame / (frame + 32 * window)


TDMA = ChannelTheory(
    solve_plain,
    lambda agent, _: plain_mix.Schedule(agent.frame, tuple(agent.assigned)),
    mixes=True,
    ignores_feedback=True,
)
Q_ALOHA = ChannelTheory(
    solve_plain, lambda agent, _: float(agent.q), mixes=True, single_queue=True, ignores_feedback=True
)
FW_ALOHA = ChannelTheory(
    solve_plain, lambda agent, _: Backoff(agent.window, 0), mixes=True, ignores_feedback=True
)
EB_ALOHA = ChannelTheory(solve_plain, lambda agent, _: Backoff(agent.window, agent.max_stage), mixes=True)
