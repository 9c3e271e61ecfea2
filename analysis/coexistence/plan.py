"""What a model-aware group plays: the optimum where it can be solved, and otherwise a fallback.

A setting within the solver's limits is solved whole. Past them, channels that do not compete for senders
are solved apart. Where that is not enough, the group approximates the backoff nodes of one channel after
another, each by a q-ALOHA node with the attempt rate of its largest window.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from analysis.coexistence.model import Model, TooLarge, check_size
from analysis.coexistence.setting import AlohaNeighbour, BackoffNeighbour, Setting, Throughputs
from analysis.coexistence.solver import Optimum, solve, solve_together
from analysis.coexistence.strategies import OPTIMAL, solve_for


@dataclass(frozen=True, eq=False)
class PlanPart:
    """Channels that are decided together, as a setting with only their neighbours."""

    channels: range
    entries: list[int]  #: where the entries of its throughputs lie in those of the whole setting
    optimum: Optimum


@dataclass(frozen=True, eq=False)
class GroupPlan:
    setting: Setting
    parts: tuple[PlanPart, ...]

    @property
    def throughputs(self) -> Throughputs:
        return self._gather([part.optimum.throughputs for part in self.parts])

    @property
    def attempts(self) -> NDArray[np.float64]:
        return self._gather([part.optimum.attempts for part in self.parts])

    def _gather(self, by_part: list[NDArray[np.float64]]) -> NDArray[np.float64]:
        result = np.zeros(len(self.setting.counts))
        for part, values in zip(self.parts, by_part, strict=True):
            result[part.entries] += values
        return result


@lru_cache(maxsize=16)
def plan_for(setting: Setting, strategy: str = OPTIMAL) -> GroupPlan:
    """The optimum under the fallback's approximations, if any. A named strategy is always solved whole.

    >>> apart = Setting(tuple(BackoffNeighbour(8, 0, channel) for channel in range(6)), (1,) * 6, senders=6)
    >>> round(float(plan_for(apart).throughputs.sum()), 3)
    4.833
    """
    played = _with_approximations(setting, approximated(setting).nodes) if strategy == OPTIMAL else setting
    if strategy != OPTIMAL or len(spans := _spans(played)) == 1:
        optimum = solve(played) if strategy == OPTIMAL else solve_for(played, strategy)
        whole = PlanPart(range(len(setting.capacities)), list(range(len(setting.counts))), optimum)
        return GroupPlan(setting, (whole,))
    entries = [[0, *played.on_channel(span.start)] for span in spans]
    optima = solve_together(played, [Model(_within(played, span)) for span in spans], entries)
    return GroupPlan(setting, tuple(map(PlanPart, spans, entries, optima)))


@dataclass(frozen=True)
class Approximated:
    """The backoff nodes that the fallback approximates by q-ALOHA, by entry, and the limit that forces it."""

    nodes: dict[int, BackoffNeighbour]
    reason: str


@lru_cache(maxsize=16)
def approximated(setting: Setting) -> Approximated:
    """Approximates the channel with the most states, until the rest fits. It solves nothing."""
    nodes: dict[int, BackoffNeighbour] = {}
    reason = ""
    while True:
        played = _with_approximations(setting, nodes)
        refused = [(span, why) for span in _spans(played) if (why := _refusal(_within(played, span)))]
        if not refused:
            return Approximated(nodes, reason)
        span, refusal = refused[0]
        exact = [there for channel in span if (there := _backoff_nodes(played, channel))]
        if not exact:
            raise refusal
        largest = max(exact, key=lambda there: math.prod(sum(node.windows) for node in there.values()))
        nodes, reason = nodes | largest, reason or str(refusal)


def _spans(setting: Setting) -> list[range]:
    """The channels of each part. They compete for senders unless the group has one for each, or none."""
    count = len(setting.capacities)
    if 0 < setting.senders < len(setting.usable) or not _refusal(setting):
        return [range(count)]
    return [range(channel, channel + 1) for channel in range(count)]


def _within(setting: Setting, channels: range) -> Setting:
    return replace(
        setting,
        neighbours=tuple(node for node in setting.neighbours if node.channel in channels),
        channels=tuple(channel for channel in setting.usable if channel in channels),
    )


def _refusal(setting: Setting) -> TooLarge | None:
    try:
        check_size(setting)
    except TooLarge as refusal:
        return refusal
    return None


def _backoff_nodes(setting: Setting, channel: int) -> dict[int, BackoffNeighbour]:
    there = setting.on_channel(channel)
    return {entry: node for entry, node in there.items() if isinstance(node, BackoffNeighbour)}


def _with_approximations(setting: Setting, nodes: dict[int, BackoffNeighbour]) -> Setting:
    neighbours = list(setting.neighbours)
    for entry, node in nodes.items():
        neighbours[entry - 1] = AlohaNeighbour(2 / (node.windows[-1] + 1), node.channel)
    return replace(setting, neighbours=tuple(neighbours))
