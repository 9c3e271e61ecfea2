"""Comparing a run with an upper bound. That alone shows little: a node that never learns is below it too."""

from typing import Any

import numpy as np

from testbed.scenario.model import Scenario


def check_bound(
    scenario: Scenario, summary: dict[str, Any], throughput: float, theory: dict[str, Any], resolution: float
) -> tuple[str, bool]:
    """A sentence, and whether the run has a lower bound too: it is near the optimum, or `expect` sets one."""
    share = _share_of_optimum(summary, throughput, theory["throughput"])
    expected = any(path.endswith("throughput") and bound.min for path, bound in scenario.expect.items())
    sentence = f"the run reached {share:.0%} of the optimum, and a bound shows nothing about a run below it"
    if expected:
        return f"{sentence}; only `expect` does", True
    return f"{sentence}; give the least that it must reach under `expect`", share >= 1 - resolution


def _share_of_optimum(summary: dict[str, Any], throughput: float, optimum: float) -> float:
    """A learner's share of the optimum at the end of each period, under its own fairness objective."""
    periods = (summary["learning"] or {}).get("periods", ())
    if known := [period for period in periods if period["share_of_optimum"] is not None]:
        lengths = [period["stop"] - period["start"] for period in known]
        return float(np.average([period["share_of_optimum"] for period in known], weights=lengths))
    return throughput / optimum if optimum else 1.0
