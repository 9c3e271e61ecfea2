"""Theory for power-aloha."""

import numpy as np

from analysis.backlog import BacklogChain, Performance, TaggedChain
from analysis.link import Link
from analysis.reception import Reception, reception
from nodes.mac.agent import GroupSpec
from testbed.theory.cell import Cell, ChannelTheory, Solution
from testbed.theory.prediction import NoTheory

MAX_NODES_FOR_RUN = 250
MAX_NODES_FOR_TAGGED = 500
MEAN_VALUE_TOLERANCE = 0.01

_latest: dict[tuple[object, ...], Reception] = {}  # a search asks for the same one at every step


def solve_power(cell: Cell) -> Solution:
    shared = cell_reception(cell)
    behaviours = [
        (arrival_of(group), agent.q_retry) for group, agent in zip(cell.groups, cell.agents, strict=True)
    ]
    if any(q_retry == 0 for _, q_retry in behaviours):
        raise NoTheory("with q_retry 0 a backlogged node never sends again, so which one is left is random")
    solution = (
        _team(cell, shared, *behaviours[0])
        if len(set(behaviours)) == 1
        else _tagged(cell, shared, behaviours)
    )
    if cell.groups[0].arrival is None:
        solution.queues = None
    return solution


def arrival_of(group: GroupSpec) -> float:
    """A saturated node behaves like one that gets a packet in every slot."""
    return 1.0 if group.arrival is None else group.arrival


def cell_reception(cell: Cell) -> Reception:
    """Raises NoTheory unless the nodes differ at most in `arrival` and `q_retry`."""
    levels = cell.agents[0].level_chances()
    for group, agent in zip(cell.groups, cell.agents, strict=True):
        if group.arrival is not None and group.buffer != 1:
            raise NoTheory(
                f"the backlog chain holds one packet a node, but {group.name} has buffer {group.buffer}"
            )
        if (group.arrival is None) != (cell.groups[0].arrival is None):
            raise NoTheory(
                "the backlog chain needs an arrival on all power-aloha nodes of a channel, or on none"
            )
        if not np.array_equal(agent.level_chances(), levels):
            raise NoTheory("the backlog chain needs one scheme and one set of levels on a channel")
    key = (cell.size, np.array(levels).tobytes(), *_fingerprint(cell.link))
    found = _latest.get(key)
    if found is None:
        found = reception(cell.link, levels[0], levels[1], cell.size)
        _latest.clear()
        _latest[key] = found
    return found


def _fingerprint(link: Link) -> list[object]:
    return [
        (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value
        for name, value in vars(link).items()
        if name != "site"
    ]


def _team(cell: Cell, shared: Reception, arrival: float, q_retry: float) -> Solution:
    chain = BacklogChain(shared, arrival, q_retry)
    total = chain.performance()
    throughput, attempts = (
        [value / cell.size] * len(cell.groups) for value in (total.throughput, total.attempts)
    )
    solution = Solution("Markov chain of the backlog", "exact", throughput, attempts, queues=total)
    if total.throughput > 0 and total.backlog > 0 and total.backlogged_throughput == 0:
        solution.monopoly = True
        solution.notes.append(
            "Backlogged nodes never succeed again: the first node to leave the backlog keeps the channel."
        )
    if shared.exact_up_to < cell.size and chain.approximated_share() > 1e-6:
        _mark_approximate(solution, shared)
    if cell.explain:
        _explain(solution, cell, chain)
    return solution


def _mark_approximate(solution: Solution, shared: Reception) -> None:
    solution.kind, solution.tolerance = "approximate", MEAN_VALUE_TOLERANCE
    solution.notes.append(
        f"In slots with more than {shared.exact_up_to} packets, only the mean number decoded is modelled."
    )


def _explain(solution: Solution, cell: Cell, chain: BacklogChain) -> None:
    equilibria = chain.equilibria()
    stable_at = [backlog for backlog, stable in equilibria if stable]
    run_throughput = None
    if cell.size <= MAX_NODES_FOR_RUN and not cell.staggered:
        joined = cell.groups[0].join
        run_throughput = chain.run_throughput(cell.start - joined, cell.stop - joined)
    solution.details = {
        "bistable": len(stable_at) > 1,
        "equilibria": [{"backlog": backlog, "stable": stable} for backlog, stable in equilibria],
        "run_throughput": run_throughput,
        "distribution": chain.distribution,
        "arrivals": chain.population.arrivals,
        "departures": chain.departures,
        "drift": chain.drift,
    }
    if len(stable_at) > 1:
        solution.notes.append(
            f"Bistable: the backlog is drawn to {' or '.join(f'{each:.3g}' for each in stable_at)}. A finite "
            "run can stay near one of them, so it need not match these long-run values."
        )
    long_run = chain.performance().throughput
    if run_throughput is not None and abs(run_throughput - long_run) > 0.01 * max(long_run, 0.1):
        solution.notes.append(
            f"A run of this length that starts without backlog averages a throughput of {run_throughput:.4f}."
        )


def _tagged(cell: Cell, shared: Reception, behaviours: list[tuple[float, float]]) -> Solution:
    for odd, group in enumerate(cell.groups):
        rest = set(behaviours[:odd] + behaviours[odd + 1 :])
        if group.count == 1 and len(rest) == 1:
            break
    else:
        raise NoTheory("the backlog chain lets only one node of a channel differ in arrival or q_retry")
    if cell.size > MAX_NODES_FOR_TAGGED:
        raise NoTheory(
            f"the chain with one differing node is solved for at most {MAX_NODES_FOR_TAGGED} nodes"
        )
    tagged, others = TaggedChain(shared, *rest.pop()).performance(*behaviours[odd])
    shares: list[tuple[Performance, int]] = [
        (tagged, 1) if index == odd else (others, cell.size - 1) for index in range(len(cell.groups))
    ]
    solution = Solution(
        "Markov chain of the backlog, with one tagged node",
        "exact",
        [part.throughput / nodes for part, nodes in shares],
        [part.attempts / nodes for part, nodes in shares],
        queues=tagged + others,
        details={"tagged": {"name": group.name, **per_node(tagged)}},
    )
    if shared.exact_up_to < cell.size:
        _mark_approximate(solution, shared)
    return solution


def per_node(performance: Performance) -> dict[str, float]:
    keys = ("throughput", "attempts", "backlog", "delay", "backlogged_delay")
    return {key: getattr(performance, key) for key in keys}


POWER_ALOHA = ChannelTheory(solve_power, queues=True)
