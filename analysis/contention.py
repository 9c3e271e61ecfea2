"""The design of Tang, Heydaryan and Luo, "Distributed Multiple Access with A General Link Layer Channel".

A table's entry j is a packet's success probability with j interferers, and 0 past the end.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from analysis.formula import evaluate
from analysis.numerics import Floats, binomial, bisect, poisson

NOTICEABLE_DROP = 0.01  #: the epsilon_v of the paper's examples
B_MARGIN = 0.01  #: by how much the default b exceeds the least that the paper's Theorem 4 allows
KNOTS = 512


def success_probability(table: Sequence[float], others: ArrayLike, p: ArrayLike) -> Floats:
    """A packet's success probability when each of `others` nodes sends with probability `p`."""
    return binomial(others, p, len(table)) @ np.asarray(table, float)


@dataclass(frozen=True)
class Utility:
    """U: a `formula` in the network's throughput and attempts per slot, or else equation 26.

    That is the throughput less `energy_cost` (E) for each attempt.
    """

    energy_cost: float = 0.0
    formula: str | None = None

    def of_rates(self, throughput: Floats, attempts: Floats) -> Floats:
        """Minus infinity where the formula has no value."""
        if self.formula is None:
            return throughput - self.energy_cost * attempts
        values = evaluate(self.formula, {"throughput": throughput, "attempts": attempts})
        return np.where(np.isfinite(values), values, -np.inf)

    def of_users(self, success: Sequence[float], users: int, p: ArrayLike) -> Floats:
        attempts = users * np.asarray(p, float)
        return self.of_rates(attempts * success_probability(success, users - 1, p), attempts)

    def best_probability(self, success: Sequence[float], users: int) -> float:
        """The best p for users who know how many they are."""
        loads = _loads(success)
        return _peak(
            lambda p: self.of_users(success, users, p), np.r_[0, loads[loads < users], users] / users
        )

    def best_load(self, success: tuple[float, ...]) -> float:
        """x*, equation 12.

        >>> round(Utility(formula="log(throughput) - attempts").best_load((1,)), 4)
        0.5
        """
        if self.formula is None:
            return best_load(success, self.energy_cost)

        def asymptotic(load: Floats) -> Floats:
            return self.of_rates(load * (poisson(load, len(success)) @ success), load)

        values = asymptotic(loads := _loads(success))
        if values.max() <= max(values[0], values[-1]):
            raise ValueError(
                f"the utility {self.formula} has no peak between {loads[0]:g} and {loads[-1]:g} attempts a "
                "slot on this link, so there is no load to steer to"
            )
        return _peak(asymptotic, loads)


def _loads(success: Sequence[float]) -> Floats:
    """The attempts per slot among which a peak is sought."""
    return np.geomspace(1e-6, 2 * len(success) + 10, 1000)


def _peak(function: Callable[[Floats], Floats], grid: Floats) -> float:
    for _ in range(5):
        best = int(np.argmax(function(grid)))
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 101)
    return float(grid[np.argmax(function(grid))])


@lru_cache(maxsize=64)
def best_load(success: tuple[float, ...], energy_cost: float) -> float:
    """x*: the transmissions per slot that are best for very many users (equation 12).

    >>> round(best_load((1, 1, 1, 1, 0.7, 0.7), 0.3), 4)
    3.2895
    """
    table, others = np.array(success, float), np.arange(len(success))
    grid = np.geomspace(1e-6, len(success) + 1, 2000)
    gain = grid * (poisson(grid, len(table)) @ table - energy_cost)
    best = int(np.argmax(gain))
    if gain[best] <= 0:
        raise ValueError(
            f"no transmission is worth an energy_cost of {energy_cost:g} on this link; "
            "lower the cost, or use a link that passes more packets"
        )

    def rising(load: float) -> bool:
        return bool(poisson(load, len(table)) @ (table * (others + 1 - load)) >= energy_cost)

    return bisect(rising, float(grid[max(best - 1, 0)]), float(grid[min(best + 1, len(grid) - 1)]))


@dataclass(frozen=True, eq=False)
class Design:
    """The controller's constants, and its curves as tables over the same knots, by rising `p`."""

    load: float  #: x*
    epsilon_v: float
    first_drop: int  #: J
    gamma: float
    b: float
    p_max: float
    p: Floats
    virtual: Floats  #: q_v*, equation 15
    own: Floats  #: q*, equation 22
    beside_own: Floats  #: d*, equation 22

    def equilibrium(self, users: int) -> float:
        """p*, the designed equilibrium."""
        return min(self.p_max, self.load / (users + self.b))


@lru_cache(maxsize=64)
def design(
    success: tuple[float, ...],
    virtual_success: tuple[float, ...],
    utility: Utility,
    b: float | None = None,
    epsilon_v: float | None = None,
) -> Design:
    """Raises ValueError where the paper's conditions cannot be met."""
    load = utility.best_load(success)
    # The paper needs a table that never rises; a measured one can, by noise.
    table = np.minimum.accumulate(np.append(virtual_success, 0.0))
    drops = -np.diff(table)
    if epsilon_v is None:
        epsilon_v = NOTICEABLE_DROP if drops.max() > NOTICEABLE_DROP else float(drops.max()) / 2
    if drops.max() <= epsilon_v:
        raise ValueError(
            f"the virtual packet's table never drops by more than epsilon_v = {epsilon_v:g}, so it cannot "
            "measure contention; lower epsilon_v, or give a steeper virtual_success"
        )
    first_drop = int(np.argmax(drops > epsilon_v))

    def least_b(b: float) -> float:
        return max(1.0, load - _gamma(drops, first_drop, load, b))

    ample = max(1.0, load) + B_MARGIN
    if b is not None and b < least_b(b) - 1e-9:
        raise ValueError(
            f"b = {b:g} does not ensure one equilibrium on this link; use {ample:.3f} or omit it"
        )
    if b is None:
        b = 1 + B_MARGIN
        if least_b(b) > 1 + 1e-9:  # gamma depends on b
            b = bisect(lambda b: b >= least_b(b) + B_MARGIN, ample, b, steps=30)
    p_max = min(1.0, load / (first_drop + b))
    curves = _curves(table, load, b, p_max, fewest=max(first_drop, load - b))
    return Design(load, epsilon_v, first_drop, _gamma(drops, first_drop, load, b), b, p_max, *curves)


def _gamma(drops: Floats, first_drop: int, load: float, b: float) -> float:
    """Equation 18. The terms settle as N grows, so beyond a hundred a few values stand for all."""
    fewest = max(first_drop, math.ceil(load - b))
    users = fewest + np.append(np.arange(100), 10 ** np.arange(2, 7))
    weights = binomial(users, load / (users + 1 + b), len(drops)) * drops
    return float(np.min(weights @ np.arange(len(drops)) / np.maximum(weights.sum(1), 1e-300)))


def _curves(table: Floats, load: float, b: float, p_max: float, fewest: float) -> list[Floats]:
    """Knots lie on every whole number of users up to about 300, so equilibria there are met exactly."""
    whole = math.ceil(fewest)
    near = np.concatenate([np.linspace(fewest, whole, 4, endpoint=False), whole + np.arange(128) / 8])
    middle = whole + np.arange(16, 300)
    far = np.geomspace(whole + 300, whole + 1e5, KNOTS - 1 - len(near) - len(middle)).round()
    users = np.concatenate([near, middle, far])[::-1]
    below = np.floor(users)
    p, p_below, p_above = (np.minimum(p_max, load / (each + b)) for each in (users, below, below + 1))
    weight = (p - p_above) / (p_below - p_above)

    def curve(success: Floats, absent: int) -> Floats:
        fewer, more = (binomial(np.maximum(below + k - absent, 0), p, len(success)) @ success for k in (0, 1))
        return np.append(poisson(load, len(success)) @ success, weight * fewer + (1 - weight) * more)

    # Rounded, so that a curve which is flat in exact arithmetic is flat here.
    virtual, own = (np.maximum.accumulate(curve(table, absent).round(12)) for absent in (0, 1))
    return [np.append(0.0, p), virtual, own, curve(table[1:], 1)]


def look_up(x: float, xs: Floats, ys: Floats) -> float:
    """Interpolate in a table whose `xs` never fall, taking the first match. Agents compile this."""
    low, high = 0, len(xs) - 1
    if x <= xs[low]:
        return ys[low]
    if x > xs[high]:
        return ys[high]
    while high - low > 1:
        middle = (low + high) // 2
        if xs[middle] < x:
            low = middle
        else:
            high = middle
    return ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / (xs[high] - xs[low])


def hajek_idle_target(p: float) -> float:
    """The share of idle slots at which equation 25 holds. Agents compile this."""
    return (1 + 0.5 * math.sqrt(p)) / math.e
