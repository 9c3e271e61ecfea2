"""Whether a run's means describe a steady state, judged by batch means of its timeline."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from analysis.hooks import trait
from nodes.mac.registry import agent_class
from testbed.results.timeline import Timeline
from testbed.scenario.model import Scenario

Floats = NDArray[np.float64]

_BATCHES, _FEWEST_BATCHES, _SHORTEST_BATCH = 20, 10, 10
_GROWTH_ERRORS, _CHANGE_ERRORS = 4.0, 7.0  #: the standard errors above which each test raises its alert
_LEAST_BIAS = 0.05  #: of a mean, relative to the level at the end
_LEAST_PACKETS = 5.0  #: a smaller change of the backlog raises no alert


def stationarity_alerts(scenario: Scenario, timeline: Timeline) -> Iterator[str]:
    """Sentences without a capital or a full stop, about the measured slots after the last join or leave."""
    done = timeline.slots.sum(axis=1)
    changes = [slot for group in scenario.groups for slot in (group.join, group.leave or 0)]
    start = max([scenario.warmup, *(slot for slot in changes if slot < done.max())])
    bins = np.flatnonzero((timeline.edges[:-1] >= start) & (timeline.edges[1:] <= done.max()))
    batches = min(_BATCHES, len(bins), (done.max() - start) // _SHORTEST_BATCH)
    if batches < _FEWEST_BATCHES:
        return
    firsts, furthest = len(bins) * np.arange(batches) // batches, done == done.max()
    slots, backlog, delivered, attempts = (
        np.add.reduceat(counts[furthest].sum(axis=0)[bins], firsts).reshape(batches, -1).sum(axis=1)
        for counts in (timeline.slots, timeline.backlog, timeline.delivered, timeline.attempts)
    )
    backlog = backlog / slots
    unbounded = any(group.arrival is not None and group.deadline is None for group in scenario.groups)
    if unbounded and keeps_growing(backlog):
        yield (
            f"the queues are unstable: the backlog grew from {backlog[0]:,.0f} to {backlog[-1]:,.0f} packets."
            " The delay has no limit until the buffers are full, so its mean depends on the run's length"
        )
        return
    # A count is taken to vary at least as a Poisson count does, or periodic traffic would raise alerts.
    series = {"backlog": (backlog, _LEAST_PACKETS / _CHANGE_ERRORS)}
    # For a node that learns, the summary's `learning` reports the convergence.
    if not any(trait(agent_class(group.mac), "learns") for group in scenario.groups):
        for name, counts in ("throughput", delivered), ("attempt rate", attempts):
            series[name] = counts / slots, np.sqrt(counts.mean()) / slots.mean()
    for name, (means, least_deviation) in series.items():
        if batch := change_point(means, least_deviation):
            yield (
                f"the run has not settled: the {name} was {means[:batch].mean():.4g} before slot"
                f" {timeline.edges[bins[firsts[batch]]]:,} and {means[batch:].mean():.4g} after it."
                " Raise warmup and slots"
            )
            return


def keeps_growing(means: Floats) -> bool:
    """A t test of the increments, over all batches or their second half. The growth must not level off.

    >>> keeps_growing(np.arange(20.0)), keeps_growing(np.minimum(np.arange(20.0), 12))
    (True, False)
    """
    steps = np.diff(means)
    early, late = np.array_split(steps, 2)
    if late.sum() < _LEAST_PACKETS or late.mean() < early.mean() / 2:
        return False
    return any(own.mean() > _GROWTH_ERRORS * own.std(ddof=1) / np.sqrt(len(own)) for own in (steps, late))


def change_point(means: Floats, least_deviation: float) -> int | None:
    """The batch at which the level changes most clearly, if that is significant and biases the mean.

    The variance comes from successive differences, which a trend or a step hardly inflates.

    >>> change_point(np.repeat([1.0, 2.0], [5, 15]), 0.01), change_point(np.tile([1.0, 2.0], 10), 0.01)
    (5, None)
    """
    count = len(means)
    deviation = max(np.sqrt(np.mean(np.diff(means) ** 2) / 2), least_deviation)
    cuts = np.arange(3, count - 2)
    contrasts = abs((means - means.mean()).cumsum()[cuts - 1]) / np.sqrt(cuts * (count - cuts) / count)
    cut = int(cuts[contrasts.argmax()])
    level = means[cut:].mean()
    significant = contrasts.max() > _CHANGE_ERRORS * deviation
    return cut if significant and abs(means.mean() - level) > _LEAST_BIAS * level else None
