"""Theory for a scenario with a group that seeks the optimum beside its neighbours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.coexistence.plan import GroupPlan, approximated, plan_for
from analysis.coexistence.setting import BackoffNeighbour
from analysis.coexistence.solver import Optimum
from analysis.coexistence.steering import steering_for
from analysis.coexistence.strategies import OPTIMAL, named_strategies
from analysis.errors import Unsolvable
from analysis.hooks import trait
from analysis.link import MEASURED
from nodes.mac.agent import GroupSpec
from nodes.mac.dlma import Dlma
from nodes.mac.model_aware import CYCLE_SLOTS
from nodes.mac.neighbourhood import Period, periods
from nodes.mac.registry import agent_class
from testbed.scenario.model import Scenario
from testbed.theory.cell import NetworkTheory, theory_of
from testbed.theory.collision_channel import require_detected_collisions
from testbed.theory.prediction import Kind, NoTheory, Prediction, prediction

#: `details.horizon_slots` is the run that brings a steered node's throughput this close to its share.
HORIZON_WITHIN = 0.02


@dataclass(frozen=True)
class _SolvedPeriod:
    """The part of a period that lies within the run."""

    period: Period
    stop: int
    solution: GroupPlan


def predict_coexistence(scenario: Scenario) -> Prediction:
    """What a group that knows its neighbours will reach, or the optimum that bounds one that learns."""
    own = next(group for group in scenario.groups if theory_of(group) is OPTIMUM)
    learns = trait(agent_class(own.mac), "learns")
    strategy = OPTIMAL if learns else own.parameters.get("strategy", OPTIMAL)
    try:
        faced = periods(scenario.network, own, own.parameters.get("fairness", 0.0))
        faced = [period for period in faced if period.start < scenario.slots]
        fallback = _fallback_notes(own, faced) if strategy == OPTIMAL else []
        link = scenario.link
        if link.kind == MEASURED or link.success[0] != 1 or any(link.success[1:]):
            reason = "the optimum is known for collision channels; use link: capture or link: collision"
            raise NoTheory(". ".join([reason, *fallback]).removesuffix("."))
        if not learns:
            require_detected_collisions(link, own.mac)
        solved_periods = _solve_periods(faced, scenario.slots, strategy)
        details = _details(scenario.groups, solved_periods, strategy, bool(fallback))
    except Unsolvable as error:
        raise NoTheory(str(error)) from error

    measured = [solved for solved in solved_periods if solved.stop > scenario.warmup]
    lengths = [solved.stop - max(solved.period.start, scenario.warmup) for solved in measured]
    throughputs = [_by_node(scenario.groups, s.period, s.solution.throughputs) for s in measured]
    attempts = [_by_node(scenario.groups, s.period, s.solution.attempts) for s in measured]
    kind, tolerance, notes = _kind_and_tolerance(scenario, own, measured)
    if not learns and (horizon := max(_horizon_slots(solved.solution) for solved in measured)):
        details["horizon_slots"] = horizon
        notes.append(f"These shares converge slowly, so {own.name} steers to them.")
        if kind != "bound":
            notes.append(f"Allow {horizon:,} slots to come within {HORIZON_WITHIN} of them.")
    method = "average-reward MDP optimum" if strategy == OPTIMAL else f"Markov chain of strategy {strategy}"
    return prediction(
        scenario.groups,
        method="the fallback policy, not the optimum" if fallback else method,
        kind=kind,
        tolerance=tolerance,
        node_throughputs=np.average(throughputs, axis=0, weights=lengths).tolist(),
        node_attempts=np.average(attempts, axis=0, weights=lengths).tolist(),
        rough=["throughput"] if kind == "bound" and own.parameters.get("fairness", 0.0) > 0 else [],
        notes=[*fallback, *notes],
        details=details,
    )


def _fallback_notes(own: GroupSpec, faced: list[Period]) -> list[str]:
    """What is played past the solver's limits. Raises NoTheory where that has no known result."""
    found = [each for period in faced if (each := approximated(period.setting)).nodes]
    if not found:
        return []
    if trait(agent_class(own.mac), "learns"):
        raise NoTheory(found[0].reason)
    note = (
        f"{own.name} plays a fallback: it approximates {max(len(each.nodes) for each in found)} of the "
        "backoff nodes by q-ALOHA at the attempt rate of their largest window, and plays the best "
        f"response to those. The optimum is not solved, because {found[0].reason}"
    )
    if any(node.max_stage > 0 for each in found for node in each.nodes.values()):
        raise NoTheory(f"{note}. Beside EB-ALOHA the fallback's result is not known")
    return [f"{note}."]


def _solve_periods(faced: list[Period], slots: int, strategy: str) -> list[_SolvedPeriod]:
    stops = [*(period.start for period in faced[1:]), slots]
    return [
        _SolvedPeriod(period, stop, plan_for(period.setting, strategy))
        if period.setting.senders
        else _SolvedPeriod(period, stop, plan_for(replace(period.setting, fairness=0.0)))
        for period, stop in zip(faced, stops, strict=True)
    ]


def _kind_and_tolerance(
    scenario: Scenario, own: GroupSpec, measured: list[_SolvedPeriod]
) -> tuple[Kind, float | None, list[str]]:
    """The prediction's kind, tolerance and notes."""
    notes = []
    optima = [part.optimum for solved in measured for part in solved.solution.parts]
    hidden = not all(optimum.attainable for optimum in optima)
    time_shared = any(len(optimum.policies) > 1 for optimum in optima)
    if learns := trait(agent_class(own.mac), "learns"):
        notes.append(
            f"This is the optimum of a node that knows its neighbours' rules, which {own.mac} must learn."
        )
    if hidden:
        notes.append("The optimum assumes that a collision reveals who sent. The feedback does not.")
    if len(measured) > 1:
        notes.append("Nodes join or leave: this is the time average of each period's long-run result.")
    if time_shared:
        notes.append("Several policies are time-shared, and each switch costs a few packets.")
    if learns or hidden:
        if own.parameters.get("fairness", 0.0) > 0:
            notes.append("With fairness above 0 the bound is on the utility; sum throughput can be higher.")
            notes += _short_memory_notes(measured) if learns else []
        return "bound", None, notes
    if len(measured) == 1 and not time_shared and not any(map(steering_for, optima)):
        return "exact", None, notes
    transient = 0.0
    for solved in measured:
        start, plan = solved.period.start, solved.solution
        # A lag that is left at the end of the warm-up is made up within the measured slots.
        transient += _transient_packets(plan, solved.stop - start)
        transient += _steered_packets(plan, max(scenario.warmup - start, 0))
    return "approximate", min(sum(scenario.capacities), transient / (scenario.slots - scenario.warmup)), notes


def _short_memory_notes(measured: list[_SolvedPeriod]) -> list[str]:
    neighbours = [node for solved in measured for node in solved.period.setting.neighbours]
    windows = [n.windows[-1] for n in neighbours if isinstance(n, BackoffNeighbour) and n.max_stage > 0]
    if max(windows, default=0) <= Dlma.history:
        return []
    return [
        f"An EB-ALOHA neighbour here waits up to {max(windows):,} slots. A learner that sees only the latest "
        "slots, as dlma does, can stay far below the fair optimum and starve that neighbour."
    ]


def _transient_packets(plan: GroupPlan, slots: int) -> float:
    """An allowance for the transient in the first `slots` of a period."""
    waiting = max(_transient_slots(part.optimum, slots) for part in plan.parts)
    return waiting * sum(plan.setting.capacities) + _steered_packets(plan, slots)


def _steered_packets(plan: GroupPlan, slots: int) -> float:
    steerings = (steering_for(part.optimum) for part in plan.parts)
    return sum(steering.tolerance_packets(slots) for steering in steerings if steering)


def _transient_slots(optimum: Optimum, slots: int) -> float:
    """A TDMA frame, and a pass through every backoff window at each start. Steering covers the first."""
    model = optimum.model
    starts = (not steering_for(optimum)) + 2 * np.sqrt(slots / CYCLE_SLOTS) * (len(optimum.policies) - 1)
    return float(len(model.phase_of_slot) + starts * max(channel.size for channel in model.channels))


def _horizon_slots(plan: GroupPlan) -> int:
    """From a period's start until the allowance is within HORIZON_WITHIN, to two figures. 0 if unsteered."""
    if not any(steering_for(part.optimum) for part in plan.parts):
        return 0
    slots = 1000
    while _transient_packets(plan, slots) > HORIZON_WITHIN * slots:
        slots += 10 ** (len(str(slots)) - 2)
    return slots


def _by_node(
    groups: tuple[GroupSpec, ...], period: Period, values: NDArray[np.float64]
) -> NDArray[np.float64]:
    result = np.zeros(sum(group.count for group in groups))
    for nodes, value in zip(period.nodes, values, strict=True):
        result[nodes.start : nodes.stop] = value / len(nodes)
    return result


def _details(
    groups: tuple[GroupSpec, ...], solved_periods: list[_SolvedPeriod], strategy: str, fallback: bool
) -> dict[str, Any]:
    names = [group.node_name(member) for group in groups for member in range(group.count)]

    def shares(period: Period, throughputs: NDArray[np.float64]) -> dict[str, Any]:
        values = _by_node(groups, period, throughputs)
        nodes = [{"name": name, "throughput": value} for name, value in zip(names, values, strict=True)]
        return {"throughput": throughputs.sum(), "nodes": nodes}

    details: dict[str, Any] = {
        "strategy": strategy,
        "states": max(part.optimum.model.size for solved in solved_periods for part in solved.solution.parts),
        "fallback": fallback,
    }
    if len(solved_periods) > 1:
        details["periods"] = [
            {"start": s.period.start, "stop": s.stop, **shares(s.period, s.solution.throughputs)}
            for s in solved_periods
        ]
    elif (period := solved_periods[0].period).setting.senders and not fallback:
        details["optimum"] = shares(period, plan_for(period.setting).throughputs)
        details["strategies"] = {
            name: {"source": named.source, **shares(period, named.throughputs)}
            for name, named in named_strategies(period.setting).items()
        }
    return details


OPTIMUM = NetworkTheory(predict_coexistence)
