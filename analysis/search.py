"""Global search for the best parameters: a grid search, then golden-section search around its best point.

A score is anything that can be compared, so a tuple can put constraints before the objective.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

Point = tuple[Any, ...]


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    integer: bool = False

    def scan(self, points: int) -> list[Any]:
        """Linearly spaced values, and as many logarithmically spaced ones if the range spans decades."""
        if self.integer and self.high - self.low < 2 * points:
            return list(range(int(self.low), int(self.high) + 1))
        smallest = self.low if self.low > 0 else 1 if self.integer else self.high * 1e-4
        values = [self.low, self.high]
        if self.high / smallest < 1e5 or not self.integer:
            values += np.linspace(self.low, self.high, points).tolist()
        if self.high > 30 * smallest and self.low >= 0:
            values += np.geomspace(smallest, self.high, max(points, int(2 * math.log10(self.high)))).tolist()
        return sorted({self.nearest(value) for value in values})

    def nearest(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        return round(value) if self.integer else float(f"{value:.12g}")


#: An interval, or a list of choices.
Domain = Interval | Sequence[Any]


def maximise(
    score: Callable[[Any], Any], domain: Domain, start: Any = None, points: int = 21, precision: float = 1e-7
) -> Any:
    """The best value of one parameter. `start`, if in the domain, is kept unless it is beaten."""
    score = cache(score)
    if not isinstance(domain, Interval):
        return max(sorted(domain, key=lambda choice: choice != start), key=score)
    values = domain.scan(points)
    first = [start] if isinstance(start, int | float) and domain.low <= start <= domain.high else []
    best = max(first + values, key=score)
    low = max((value for value in values if value < best), default=best)
    high = min((value for value in values if value > best), default=best)
    gap = 1 if domain.integer else precision * max(abs(low), abs(high), 1e-3)
    while max(best - low, high - best) > gap:  # golden-section search, which needs only comparisons
        far = low if best - low > high - best else high
        probe = domain.nearest(best + 0.382 * (far - best))
        if probe == best:
            break
        if score(probe) > score(best):
            low, high = (low, best) if probe < best else (best, high)
            best = probe
        elif probe < best:
            low = probe
        else:
            high = probe
    return best


def maximise_all(score: Callable[[Point], Any], domains: Sequence[Domain], start: Point) -> Point:
    """The best values of several parameters.

    The widest one is solved afresh for every candidate of the others, which lets the search slide along a
    constraint. Those others are found by coordinate ascent, so with three or more the result can be local.
    """
    score = cache(score)
    inner = max(range(len(domains)), key=lambda index: _width(domains[index]))
    outer = [index for index in range(len(domains)) if index != inner]
    points = 11 if outer else 21

    def changed(point: Point, index: int, value: Any) -> Point:
        return (*point[:index], value, *point[index + 1 :])

    @cache
    def solved(point: Point) -> Point:
        best = maximise(
            lambda value: score(changed(point, inner, value)), domains[inner], start[inner], points
        )
        return changed(point, inner, best)

    def improved(point: Point, index: int) -> Point:
        def outcome(value: Any) -> Any:
            return score(solved(changed(point, index, value)))

        return changed(point, index, maximise(outcome, domains[index], point[index], points, precision=1e-4))

    point = tuple(
        value if _contains(domain, value) else _any(domain)
        for domain, value in zip(domains, start, strict=True)
    )
    for _ in range(4 if len(outer) > 1 else 1):
        before = point
        for index in outer:
            point = improved(point, index)
        if point == before:
            break
    return solved(point)


def _width(domain: Domain) -> float:
    return domain.high - domain.low if isinstance(domain, Interval) else 0.0


def _contains(domain: Domain, value: Any) -> bool:
    if isinstance(domain, Interval):
        return isinstance(value, int | float) and domain.low <= value <= domain.high
    return value in domain


def _any(domain: Domain) -> Any:
    return domain.nearest((domain.low + domain.high) / 2) if isinstance(domain, Interval) else domain[0]
