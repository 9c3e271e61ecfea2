"""What `optimize` aims for: an objective, and constraints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nodes.errors import InputError
from testbed.scenario.model import Scenario
from testbed.theory.prediction import NoTheory

OBJECTIVES = ("throughput", "backlogged-delay", "mix", "utility")

Totals = Mapping[str, Any]


@dataclass(frozen=True)
class Goal:
    objective: str
    weight: float  #: of throughput, against the reciprocal of the backlogged delay
    energy_cost: float
    min_jain: float | None
    max_delay: float | None

    def merit(self, totals: Totals) -> float:
        delay = totals["backlogged_delay"]
        if delay is None or math.isnan(delay):  # either none is ever backlogged, or none ever leaves
            delay = 1.0 if totals["backlog"] == 0 else math.inf
        cost = self.energy_cost * totals["attempts"] if self.energy_cost else 0.0
        return self.weight * (totals["throughput"] - cost) + (1 - self.weight) / delay

    def violation(self, totals: Totals) -> float:
        """The summed violation of the constraints; 0 if they are met."""
        missed = 0.0
        if self.min_jain is not None:
            missed += max(self.min_jain - (totals["jain"] or 0.0), 0.0)
        if self.max_delay is not None and totals["backlog"] != 0:
            missed += max(1 / self.max_delay - 1 / (totals["backlogged_delay"] or math.inf), 0.0)
        return missed

    def value(self, totals: Totals) -> float | None:
        """The objective as it is reported: a delay in slots, or else the merit."""
        return totals["backlogged_delay"] if self.objective == "backlogged-delay" else self.merit(totals)

    def require(self, totals: Totals) -> None:
        """Raises NoTheory if `totals` lacks something that this goal needs."""
        if (self.weight < 1 or self.max_delay is not None) and totals["backlog"] is None:
            raise NoTheory("theory gives a backlogged delay only for power-aloha nodes with an arrival")
        if totals["throughput"] is None or (self.energy_cost and totals["attempts"] is None):
            raise NoTheory(f"the theory of this scenario does not give its {self.objective}")
        if self.min_jain is not None and totals["jain"] is None and totals["throughput"] > 0:
            raise NoTheory("the theory of this scenario does not give Jain's index over its fairness window")


def parse_goal(
    scenario: Scenario,
    objective: str | None,
    weight: float | None,
    energy_cost: float | None,
    min_jain: float | None,
    max_delay: float | None,
) -> Goal:
    objective = objective or ("throughput" if weight is None else "mix")
    if objective not in OBJECTIVES:
        raise InputError(f"there is no objective {objective}; choose from {', '.join(OBJECTIVES)}")
    if (weight is None) == (objective == "mix"):
        raise InputError("the objective mix and a weight go together: --objective mix --weight 0.5")
    if energy_cost is not None and objective != "utility":
        raise InputError("an energy cost counts only in --objective utility")
    for name, value in ("weight", weight), ("min-jain", min_jain), ("energy-cost", energy_cost):
        if value is not None and not 0 <= value <= 1:
            raise InputError(f"{name} must be from 0 to 1, not {value:g}")
    if max_delay is not None and not max_delay >= 1:
        raise InputError(f"max-delay is in slots and must be at least 1, not {max_delay:g}")
    if objective == "utility" and energy_cost is None:
        if any(group.parameters.get("utility") for group in scenario.groups):
            raise InputError(
                "the objective utility is throughput - E attempts, not the nodes' own formula; "
                "give --energy-cost"
            )
        costs = {group.parameters.get("energy_cost", 0.0) for group in scenario.groups}
        if len(costs) > 1:
            raise InputError("the nodes have different energy costs; choose one with --energy-cost")
        energy_cost = costs.pop()
    if weight is None:
        weight = 0.0 if objective == "backlogged-delay" else 1.0
    return Goal(objective, weight, energy_cost or 0.0, min_jain, max_delay)
