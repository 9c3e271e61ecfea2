"""Fixed-size summaries of long columns: traces and the receiver's measurements."""

from collections import defaultdict
from itertools import chain, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_TRACES, MAX_FIELDS = 32, 8
MAX_PACKETS = 5000


class Traces:
    """The mean, the least and the greatest of traced values, by trace and bin."""

    def __init__(self, names: list[str], edges: NDArray[np.int64]) -> None:
        fields = list(dict.fromkeys(name.rpartition(".")[2] for name in names))[:MAX_FIELDS]
        self.names = _spread([name for name in names if name.rpartition(".")[2] in fields])[:MAX_TRACES]
        self.left_out = len(names) - len(self.names)
        self.edges = edges
        shape = (len(self.names), len(edges) - 1)
        self._sums, self._counts = np.zeros(shape), np.zeros(shape)
        self.lows, self.highs = np.full(shape, np.nan), np.full(shape, np.nan)

    def add(self, position: int, slots: NDArray[np.int64], values: Floats) -> None:
        """`slots` ascend."""
        known = np.isfinite(values)
        slots, values = slots[known], values[known]
        bounds = np.searchsorted(slots, self.edges)
        bins = np.flatnonzero(np.diff(bounds))
        if len(bins):
            cells, firsts = (position, bins), bounds[bins]
            self._counts[cells] += np.diff(bounds)[bins]
            self._sums[cells] += np.add.reduceat(values, firsts)
            self.lows[cells] = np.fmin(self.lows[cells], np.minimum.reduceat(values, firsts))
            self.highs[cells] = np.fmax(self.highs[cells], np.maximum.reduceat(values, firsts))

    @property
    def means(self) -> Floats:
        return self._sums / np.where(self._counts > 0, self._counts, np.nan)


def _spread(names: list[str]) -> list[str]:
    """Reordered so that each field of each group comes once before any comes twice."""
    alike = defaultdict(list)
    for name in names:
        node, _, field = name.rpartition(".")
        alike[node.rstrip("0123456789"), field].append(name)
    return [name for name in chain.from_iterable(zip_longest(*alike.values())) if name]


class PacketTally:
    """What the receiver measured: moments by node over all packets, and a uniform sample to draw."""

    QUANTITIES = ("snr_db", "cfo", "start")

    def __init__(self, nodes: int) -> None:
        self.counts = np.zeros(nodes, np.int64)
        self._sums, self._squares = (np.zeros((nodes, len(self.QUANTITIES))) for _ in range(2))
        self._random = np.random.default_rng(0)
        self._kept = np.zeros(
            (0, 3 + len(self.QUANTITIES))
        )  # a random key, the slot, the node, the quantities

    def add(self, slots: NDArray[np.int64], nodes: NDArray[Any], values: NDArray[Any]) -> None:
        ours = (nodes >= 0) & (nodes < len(self.counts)) & np.isfinite(values).all(axis=1)
        slots, nodes, values = slots[ours], nodes[ours], values[ours].astype(float)
        self.counts += np.bincount(nodes, minlength=len(self.counts))
        np.add.at(self._sums, nodes, values)
        np.add.at(self._squares, nodes, values**2)
        kept = np.vstack(
            [self._kept, np.column_stack([self._random.random(len(slots)), slots, nodes, values])]
        )
        self._kept = kept[np.argsort(kept[:, 0])[:MAX_PACKETS]]

    def sample(self, quantity: str) -> tuple[Floats, NDArray[np.intp], Floats]:
        """Slots, nodes and values, in random order."""
        _, slots, nodes, *values = self._kept.T
        return slots, nodes.astype(np.intp), values[self.QUANTITIES.index(quantity)]

    def moments(self, node: int, quantity: str) -> tuple[float, float]:
        """The mean and the standard deviation."""
        cell = node, self.QUANTITIES.index(quantity)
        mean = self._sums[cell] / self.counts[node]
        return float(mean), float(np.sqrt(max(self._squares[cell] / self.counts[node] - mean**2, 0)))


class AirTally:
    """By bin of slots: channels with no decoded packet, those with interference, and the noise floor."""

    COLUMNS = ("foreign_db", "floor_db")

    def __init__(self, edges: NDArray[np.int64]) -> None:
        self.edges = edges
        self.seen, self.undecoded, self.foreign, self.floor_sums_db = np.zeros((4, len(edges) - 1))

    def add(self, slots: NDArray[Any], undecoded: NDArray[Any], foreign_db: Floats, floor_db: Floats) -> None:
        """Each argument has an entry for each channel of each slot."""
        for total, weights in (
            (self.seen, None),
            (self.undecoded, undecoded * 1.0),
            (self.foreign, (foreign_db > 0) * 1.0),
            (self.floor_sums_db, floor_db),
        ):
            total += np.histogram(slots, self.edges, weights=weights)[0]
