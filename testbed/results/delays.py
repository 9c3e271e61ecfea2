"""The distribution of delays, in memory that does not grow with the number of packets."""

import numpy as np
from numpy.typing import NDArray

EXACT_DELAYS = 1000
#: The longest delay in each bin: single slots at first, then steps of 1%.
_TOPS = np.concatenate([np.arange(EXACT_DELAYS), np.geomspace(EXACT_DELAYS, 1e12, 2100).round()]).astype(int)


class Delays:
    """A histogram for each series. It has only as many bins as the longest delay needs."""

    def __init__(self, series: int) -> None:
        self.counts = np.zeros((series, 1), np.int64)
        self.sums = np.zeros(series)
        self.longest = np.zeros(series, np.int64)

    def add(self, series: NDArray[np.intp], delays: NDArray[np.int64]) -> None:
        bins = delays if delays.max(initial=0) <= EXACT_DELAYS else np.searchsorted(_TOPS, delays)
        if (lacking := int(bins.max(initial=0)) + 1 - self.counts.shape[1]) > 0:
            self.counts = np.pad(self.counts, ((0, 0), (0, lacking)))
        np.add.at(self.counts.reshape(-1), series * self.counts.shape[1] + bins, 1)
        self.sums += np.bincount(series, delays, len(self.sums))
        np.maximum.at(self.longest, series, delays)

    def quantile(self, series: slice, share: float) -> int:
        """The smallest delay that at least this fraction of the packets did not exceed."""
        within = self.counts[series].sum(axis=0).cumsum()
        return int(min(_TOPS[np.searchsorted(within, share * within[-1])], self.longest[series].max()))

    def survival(self, series: slice) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The complementary CDF: delays, and the fraction of packets that took at least as long."""
        counts = self.counts[series].sum(axis=0)
        seen = np.flatnonzero(counts)
        shares = counts[seen][::-1].cumsum()[::-1] / counts.sum()
        return np.append(1, np.minimum(_TOPS[seen], self.longest[series].max())), np.append(1, shares)
