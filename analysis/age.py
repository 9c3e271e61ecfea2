"""The mean age of information of saturated nodes, taken at the end of each slot."""

from collections.abc import Sequence

import numpy as np

from analysis.plain_mix import Rates, Rule, Schedule


def renewal_age(mean_gap: float, variance: float = 0.0) -> float:
    """The mean age, from the moments of the inter-delivery time. Over X slots the age rises from 1 to X.

    >>> renewal_age(10)  # one of ten nodes that take turns
    5.5
    """
    return (mean_gap + variance / mean_gap + 1) / 2


def plain_ages(rules: Sequence[Rule], rates: Rates) -> list[float] | None:
    """For one node of each group, if all are q-ALOHA, or all keep schedules that never fail."""
    if not rates.throughput.all():
        return None
    if all(isinstance(rule, float) for rule in rules):  # the gaps are geometric
        return [1 / throughput for throughput in rates.throughput.tolist()]
    schedules = [rule for rule in rules if isinstance(rule, Schedule)]
    if len(schedules) < len(rules) or not np.allclose(rates.throughput, rates.attempts, rtol=1e-12, atol=0):
        return None
    gaps = [np.diff(sorted(each.assigned), append=min(each.assigned) + each.frame) for each in schedules]
    return [renewal_age(float(own.mean()), float(own.var())) for own in gaps]
