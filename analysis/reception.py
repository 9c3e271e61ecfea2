"""Multipacket reception: how many of a slot's i new packets and j retries, at random powers, are decoded."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.errors import Unsolvable
from analysis.link import CAPTURE, MEASURED, TABLE, Link, level_power
from analysis.numerics import Floats, binomial
from analysis.sinr import meets_threshold

MAX_ENTRIES = 9_000_000
MAX_COMBINATIONS = 8_000
MAX_ENUMERATED = 24
GRID_POINTS = 2000
NEGLIGIBLE = 1e-16


@dataclass(frozen=True, eq=False)
class Reception:
    """Arrays over [i, j, s], where s packets are decoded in all. Only i + j <= `nodes` has a meaning."""

    probability: Floats  #: of s
    new: Floats  #: that probability, times the mean number of new packets among the s
    retried: Floats  #: the same for retries
    exact_up_to: int  #: slots with more packets than this are approximated

    @property
    def nodes(self) -> int:
        return len(self.probability) - 1


def equal_power_table(link: Link, packets: int) -> Floats:
    """Entry j, for j < `packets`: a packet's success probability with j interferers of equal power."""
    others = np.arange(packets)
    if link.kind != MEASURED:
        return np.append(link.success, 0.0)[np.minimum(others, len(link.success))]
    return _success(link, 0, others, others.astype(float))


def reception(link: Link, new_levels: Floats, retry_levels: Floats, nodes: int) -> Reception:
    """The two distributions of power levels are either equal or share no level."""
    _check_size(nodes, 2)
    if link.kind == TABLE or len(new_levels) == 1:
        return _by_count(equal_power_table(link, nodes), nodes)
    if link.kind == CAPTURE:
        return _captured(new_levels, retry_levels, nodes)
    return _by_power(link, new_levels, retry_levels, nodes)


def _check_size(nodes: int, counts: int) -> None:
    if (nodes + 1) ** 2 * counts > MAX_ENTRIES:
        raise Unsolvable(f"the backlog chain of {nodes} nodes on this link is too large to solve")


def _by_count(table: Floats, nodes: int) -> Reception:
    by_total = _trimmed(binomial(np.arange(nodes + 1), np.append(0.0, table), nodes + 1))
    _check_size(nodes, by_total.shape[1])
    return _exchangeable(by_total, nodes, exact_up_to=nodes)


def _trimmed(probabilities: Floats) -> Floats:
    possible = np.flatnonzero(probabilities.reshape(-1, probabilities.shape[-1]).max(axis=0) > NEGLIGIBLE)
    return probabilities[..., : max(possible[-1], 1) + 1]


def _exchangeable(by_total: Floats, nodes: int, exact_up_to: int) -> Reception:
    """New packets and retries are exchangeable, so they share the successes in proportion."""
    i, j = np.ogrid[: nodes + 1, : nodes + 1]
    probability = by_total[np.minimum(i + j, len(by_total) - 1)]
    each = probability * np.arange(probability.shape[2]) / np.maximum(i + j, 1)[..., None]
    return Reception(probability, each * i[..., None], each * j[..., None], exact_up_to)


def _captured(new_levels: Floats, retry_levels: Floats, nodes: int) -> Reception:
    count = np.arange(nodes + 1)[:, None]

    def wins(own: Floats, other: Floats) -> Floats:
        own_below, other_below = (np.append(0.0, np.cumsum(levels)[:-1]) for levels in (own, other))
        return (count * own * own_below ** np.maximum(count - 1, 0)) @ (other_below**count).T

    return _from_means(wins(new_levels, retry_levels), wins(retry_levels, new_levels).T, 2, nodes)


def _from_means(new: Floats, retried: Floats, counts: int, exact_up_to: int) -> Reception:
    """The minimum-variance distribution with the given means: exact if at most one packet can pass."""
    mean = (new + retried)[..., None]
    decoded = np.arange(counts)
    probability = np.where(decoded == 1, np.minimum(mean, 2 - mean), 1 - np.abs(mean - decoded)).clip(0)
    each = probability * decoded / np.maximum(mean, 1e-300)
    return Reception(probability, each * new[..., None], each * retried[..., None], exact_up_to)


def _success(link: Link, level: int, others: NDArray[np.int_] | int, interference: Floats) -> Floats:
    """`Link.pass_chances` for many slots at once. `interference` is the others' summed power."""
    if link.sinr:  # which does not fade
        own = level_power(level, link.level_step_db)
        return 1.0 * meets_threshold(
            link.sinr.snr * own, link.sinr.snr * (own + interference), link.sinr.threshold
        )
    levels, counts, bins = link.chances.shape
    ratio_db = level * link.level_step_db - 10 * np.log10(np.maximum(interference, 1.0))
    ratio_bin = np.floor((ratio_db - link.first_ratio_db) / link.ratio_step_db + 0.5).clip(0, bins - 1)
    ratio_bin = np.where(np.asarray(others) > 0, ratio_bin, 0).astype(int)
    return link.chances[min(level, levels - 1), np.clip(others, 0, counts - 1), ratio_bin]


def _by_power(link: Link, new_levels: Floats, retry_levels: Floats, nodes: int) -> Reception:
    """Every combination of levels in slots with few packets; mean values in the others."""
    levels = len(new_levels)
    few = min(nodes, MAX_ENUMERATED)
    while math.comb(few + levels, levels) > MAX_COMBINATIONS:
        few -= 1
    exact = _enumerated(link, new_levels, retry_levels, few)
    if few == nodes:
        return exact
    i, j = np.ogrid[: nodes + 1, : nodes + 1]
    new = _mean_decoded(link, new_levels, retry_levels, nodes) * (i + j <= nodes)
    retried = _mean_decoded(link, retry_levels, new_levels, nodes).T * (i + j <= nodes)
    counts = max(_trimmed(exact.probability).shape[2], int((new + retried).max()) + 2)
    _check_size(nodes, counts)
    whole = _from_means(new, retried, counts, few)
    known = np.nonzero(i + j <= few)
    for target, source in (
        (whole.probability, exact.probability),
        (whole.new, exact.new),
        (whole.retried, exact.retried),
    ):
        target[known] = np.pad(source[known], ((0, 0), (0, counts)))[:, :counts]
    return whole


def _enumerated(link: Link, new_levels: Floats, retry_levels: Floats, most: int) -> Reception:
    sent = np.zeros((1, 0), int)  # a row for each combination: the packets at each level
    for _ in new_levels:
        sent = np.vstack([np.insert(sent[sent.sum(1) + k <= most], 0, k, axis=1) for k in range(most + 1)])
    powers = 10 ** (np.arange(len(new_levels)) * link.level_step_db / 10)
    packets, total_power = sent.sum(1), sent @ powers
    exchangeable = np.array_equal(new_levels, retry_levels)
    is_new = (new_levels > 0) & (not exchangeable)

    tallies = np.zeros((3, len(sent), most + 1))  # the three arrays of a Reception
    tallies[0, :, 0] = 1
    for level, power in enumerate(powers):
        passed = binomial(sent[:, level], _success(link, level, packets - 1, total_power - power), most + 1)
        before, tallies = tallies, np.zeros_like(tallies)
        for k in np.flatnonzero(passed.any(axis=0)):
            term = before[:, :, : most + 1 - k] * passed[:, k, None]
            term[1 if is_new[level] else 2] += k * term[0]
            tallies[:, :, k:] += term

    factorial = np.array([math.factorial(k) for k in range(most + 1)], float)
    i = sent[:, is_new].sum(1)
    level_probabilities = np.where(is_new, new_levels, retry_levels)
    weight = (
        factorial[i] * factorial[packets - i] * (level_probabilities**sent / factorial[sent]).prod(axis=1)
    )
    table = np.zeros((3, most + 1, most + 1, most + 1))
    for part, tally in zip(table, tallies, strict=True):
        np.add.at(part, (i, packets - i), tally * weight[:, None])
    if exchangeable:
        return _exchangeable(table[0, 0], most, exact_up_to=most)
    return Reception(table[0], table[1], table[2], exact_up_to=most)


def _mean_decoded(link: Link, own_levels: Floats, other_levels: Floats, nodes: int) -> Floats:
    """[a, b]: the mean number decoded of a packets beside b of the other kind. Interference is on a grid."""
    powers = 10 ** (np.arange(len(own_levels)) * link.level_step_db / 10)
    grid = np.append(0.0, np.geomspace(powers.min(), powers.max() * (nodes + 1), GRID_POINTS))
    position = np.interp(grid + powers[:, None], grid, np.arange(len(grid)))  # [level, point] after one more
    low = np.minimum(position.astype(int), len(grid) - 2)
    upper = position - low

    interference = np.zeros((nodes + 1, len(grid)))  # of b others
    interference[0, 0] = 1
    for b in range(nodes):
        mass = other_levels[:, None] * interference[b]
        for points, part in (low, mass * (1 - upper)), (low + 1, mass * upper):
            interference[b + 1] += np.bincount(points.ravel(), part.ravel(), len(grid))

    mean = np.zeros((nodes + 1, nodes + 1))
    last = max(link.chances.shape[1] - 1, 1)  # from this many others on, the link's table repeats
    for others in range(min(last + 1, nodes)):
        success = own_levels @ [_success(link, level, others, grid) for level in range(len(own_levels))]
        for a in range(1, nodes + 1 if others == last else others + 2):
            rows = slice(max(others + 1 - a, 0), None if others == last else others + 2 - a)
            mean[a, rows] = a * (interference[rows] @ success)
            success = own_levels @ (success[low] * (1 - upper) + success[low + 1] * upper)
    return mean
