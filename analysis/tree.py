"""The binary tree algorithm on the collision channel: what it takes to resolve a collision of n packets.

The sums go over the tree's depths. At depth d there are 2^d subsets, and a packet is in a given one with
probability 2^-d. A subset is split if it holds two or more packets.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

_DEPTHS = np.arange(100)


class Resolution(NamedTuple):
    """Means, from the slot in which all packets are sent until the last subset has had its slot."""

    slots: float
    transmissions: float


def resolution(packets: int, skip_certain: bool) -> Resolution:
    """With `skip_certain`, a second half whose first half was empty is split without being sent.

    >>> [round(resolution(2, skip).slots, 9) for skip in (False, True)]
    [5.0, 4.5]
    """
    if packets < 2:
        return Resolution(1.0, float(packets))
    share = 0.5**_DEPTHS
    slots = 1 + 2 * (bdtrc(1, packets, share) / share).sum()
    transmissions = 1 + bdtrc(0, packets - 1, share).sum()  # of one packet: one more for each collision
    if skip_certain:
        half = share / 2
        in_second = half / (1 - half)  # for a packet that is not in the first half
        slots -= ((1 - half) ** packets * bdtrc(1, packets, in_second) / share).sum()
        transmissions -= ((1 - half) ** (packets - 1) * bdtrc(0, packets - 1, in_second)).sum() / 2
    return Resolution(float(slots), float(packets * transmissions))
