"""IRSA with ideal cancellation: density evolution for long frames, and sampling for finite ones.

`Degrees` maps a number of copies to its probability (Λ). The load is in packets a slot (G).
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.numerics import Floats

Degrees = Mapping[int, float]
Integers = NDArray[np.int64]

#: A finite frame is sampled until about this many copies have been drawn, within these numbers of frames.
SAMPLED_COPIES, SAMPLED_FRAMES = 1_000_000, (30, 50_000)
#: The probabilities that a copy's slot is still blocked, at which density evolution looks for fixed points.
_BLOCKED = np.concatenate((np.geomspace(1e-9, 1e-3, 200, endpoint=False), np.linspace(1e-3, 1, 20_000)))


def mean_degree(degrees: Degrees) -> float:
    return sum(degree * probability for degree, probability in degrees.items())


def _unresolved_copies(degrees: Degrees, blocked: Floats) -> Floats:
    """Λ'(p): for each packet, the mean number of copies whose other copies are all blocked."""
    return np.sum([degree * share * blocked ** (degree - 1) for degree, share in degrees.items()], axis=0)


def threshold(degrees: Degrees) -> float:
    """The highest load at which infinite frames lose nothing.

    Density evolution takes the probability p that a copy is blocked to 1 - exp(-G Λ'(p)) in each round of
    cancellation. That reaches 0 if it is below p everywhere.

    >>> round(threshold({2: 0.5, 3: 0.28, 8: 0.22}), 4), round(threshold({2: 1}), 4)
    (0.9386, 0.5)
    """
    if degrees.get(1):
        return 0.0
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.min(-np.log1p(-_BLOCKED) / _unresolved_copies(degrees, _BLOCKED)))


def asymptotic_loss(degrees: Degrees, load: float) -> float:
    """The share of packets that infinite frames lose: Λ(p) at density evolution's highest fixed point."""
    stuck = _BLOCKED[-np.expm1(-load * _unresolved_copies(degrees, _BLOCKED)) >= _BLOCKED]
    blocked = float(stuck.max(initial=0.0))
    return sum(probability * blocked**degree for degree, probability in degrees.items())


def resolvable(packets: Integers, slots: Integers) -> Integers:
    """The packets that cancellation recovers, run to its end. Copy k is of `packets[k]`, in `slots[k]`.

    >>> resolvable(np.array([0, 0, 1, 2, 3]), np.array([0, 1, 1, 2, 2])).tolist()
    [0, 1]
    """
    recovered = np.zeros(packets.max(initial=-1) + 1, bool)
    while len(alone := packets[np.bincount(slots)[slots] == 1]):
        recovered[alone] = True
        left = ~recovered[packets]
        packets, slots = packets[left], slots[left]
    return np.flatnonzero(recovered)


class Sampled(NamedTuple):
    recovered: Floats  #: by group: the probability that a node's packet is recovered in a frame
    error: float  #: the standard error of the throughput of all
    frames: int


def sample_frames(degrees: Sequence[Degrees], counts: Sequence[int], frame_slots: int) -> Sampled:
    """Cancellation in random frames, each with a packet from all `counts` nodes of each group. Seeded."""
    random, nodes = np.random.default_rng(0), sum(counts)
    copies = sum(count * mean_degree(own) for own, count in zip(degrees, counts, strict=True))
    frames = int(np.clip(SAMPLED_COPIES / max(copies, frame_slots / 4), *SAMPLED_FRAMES))
    drawn = np.hstack(
        [
            random.choice(list(own), (frames, count), p=list(own.values()))
            for own, count in zip(degrees, counts, strict=True)
        ]
    ).ravel()  # by packet, frame after frame
    packets, slots = [], []
    for degree in np.unique(drawn).tolist():
        own = np.flatnonzero(drawn == degree)
        places = _distinct(random, len(own), degree, frame_slots)
        packets.append(own.repeat(degree))
        slots.append((own[:, None] // nodes * frame_slots + places).ravel())
    recovered = np.zeros((frames, nodes))
    recovered.flat[resolvable(np.concatenate(packets), np.concatenate(slots))] = 1
    by_group = [part.mean() for part in np.split(recovered, np.cumsum(counts)[:-1], axis=1)]
    # A frame that fails as a whole may be too rare to have been drawn, so allow for one such.
    variance = recovered.sum(axis=1).var(ddof=1) + min(nodes, frame_slots) ** 2 / frames
    return Sampled(np.array(by_group), math.sqrt(variance / frames) / frame_slots, frames)


def _distinct(random: np.random.Generator, rows: int, count: int, bound: int) -> Integers:
    """(rows, count): in each row, different numbers below `bound`, by Floyd's algorithm."""
    chosen = np.empty((rows, count), np.int64)
    for column, highest in enumerate(range(bound - count, bound)):
        draw = random.integers(highest + 1, size=rows)
        chosen[:, column] = np.where((chosen[:, :column] == draw[:, None]).any(axis=1), highest, draw)
    return chosen
