"""Theory for a q-aloha node with a queue, alone on its channel."""

import numpy as np

from analysis.numerics import poisson
from analysis.single_queue import single_queue
from nodes.traffic.sources import Poisson, traffic_class
from testbed.theory.cell import Cell, Solution
from testbed.theory.prediction import NoTheory


def solve_single_queue(cell: Cell, q: float) -> Solution:
    group, link, rate = cell.groups[0], cell.link, cell.groups[0].arrival or 0.0
    if group.traffic and traffic_class(group.traffic.model) is not Poisson:
        raise NoTheory(
            f"the model of a queue needs Bernoulli or Poisson arrivals, and {group.name} has neither"
        )
    if cell.network.feedback_loss or cell.network.feedback_delay:
        raise NoTheory("the model of a queue does not cover lost or late feedback")
    if link.sinr and link.fades and link.sinr.coherence_slots > 1:
        raise NoTheory("the model of a queue needs a new fade in every slot")
    arrivals = poisson(rate, int(3 * rate) + 40) if group.traffic and rate else np.array([1 - rate, rate])
    queue = single_queue(arrivals, group.buffer, q, link.pass_chances([0], [group.first])[0])
    return Solution(
        "Markov chain of one queue",
        "exact",
        [queue.throughput],
        [queue.attempts],
        queues=queue,
        withheld={"backlogged_delay": "The model does not follow the packets that failed at least once."},
    )
