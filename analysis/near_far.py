"""Nodes that send independently of each other, and reach an SINR receiver with unequal powers."""

from collections import Counter
from collections.abc import Sequence

from analysis.errors import Unsolvable
from analysis.plain_mix import Rule, transmission_probabilities
from analysis.sinr import Interferers, Sinr

MAX_STEPS = 200_000


def node_throughputs(
    rules: Sequence[Rule], gains: Sequence[Sequence[float]], sinr: Sinr
) -> list[list[float]]:
    """Group g follows `rules[g]`, which must not react to feedback, and its nodes have the `gains[g]`."""
    weights, probabilities = transmission_probabilities(rules)
    classes = Counter((group, gain) for group, own in enumerate(gains) for gain in own)
    if len(weights) * len(classes) ** 2 * sinr.cost > MAX_STEPS:
        raise Unsolvable("the nodes have too many different path gains to enumerate")
    found = dict.fromkeys(classes, 0.0)
    for weight, sends in zip(weights, probabilities, strict=True):
        active = [(group, gain) for group, gain in classes if sends[group] > 0]
        for own in active:
            interferers = [
                Interferers(sinr.snr * each[1], classes[each] - (each == own), sends[each[0]])
                for each in active
            ]
            found[own] += weight * sends[own[0]] * sinr.success_probability(sinr.snr * own[1], interferers)
    return [[found[group, gain] for gain in own] for group, own in enumerate(gains)]
