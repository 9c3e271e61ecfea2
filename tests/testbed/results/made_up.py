"""Blocks of made-up slots."""

from testbed.engine.access_point import PlainAccessPoint
from testbed.results.slots import block_from_results


def block_of(results, scenario):
    """Each decoded packet is new."""
    for result in results:
        if result.void is None:
            PlainAccessPoint(scenario).complete(result)
    return block_from_results(results, scenario)
