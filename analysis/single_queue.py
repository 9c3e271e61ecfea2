"""One node alone on its channel, with a queue. A packet may be sent in the slot in which it arrives.

The chain's state is the backlog at the end of a slot. For Poisson arrivals at rate a, a node that always
succeeds and a long buffer, the delay is that of the slotted M/D/1 queue, 1 + a / (2 (1 - a)).
"""

import numpy as np

from analysis.backlog import Performance
from analysis.errors import Unsolvable
from analysis.numerics import Floats
from analysis.stationary import stationary

#: A longer buffer is solved as one of this length, if the backlog all but never reaches that.
MAX_BUFFER = 1000
NEGLIGIBLE = 1e-12


def single_queue(arrivals: Floats, buffer: int, q: float, success: float) -> Performance:
    """`arrivals[k]` is the probability of k new packets. A packet is sent with probability `q`.

    A transmission succeeds with probability `success`.

    >>> from analysis.numerics import poisson
    >>> round(single_queue(poisson(0.5, 50), 100, 1.0, 1.0).delay, 6)
    1.5
    """
    size, service = min(buffer, MAX_BUFFER) + 1, q * success
    backlogs = np.arange(size)
    filled = np.zeros((size, size))  # from the backlog to the packets held once the new ones are in
    for packets, probability in enumerate(arrivals):
        filled[backlogs, np.minimum(backlogs + packets, size - 1)] += probability
    transitions = filled * np.where(backlogs > 0, 1 - service, 1.0)
    transitions[:, :-1] += filled[:, 1:] * service
    distribution = stationary(transitions)
    held = distribution @ filled
    if buffer > MAX_BUFFER and held[-1] > NEGLIGIBLE:
        raise Unsolvable(f"a queue that grows past {MAX_BUFFER} packets is too long to solve")
    busy = float(held[1:].sum())
    return Performance(busy * service, busy * q, float(distribution @ backlogs), 0.0)
