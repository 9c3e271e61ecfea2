"""Theory for adaptive-aloha and idle-aloha: the equilibrium of their controllers.

A controller jitters around its equilibrium and takes time to reach it. `noise` and `transient` below are
empirical envelopes of those two errors as seen on the model radio, not derivations; docs/theory.md gives
their range.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis import controllers
from analysis.contention import Design, success_probability
from analysis.numerics import Floats
from analysis.reception import equal_power_table
from nodes.mac.idle_aloha import FIRST_P
from testbed.theory.cell import Cell, ChannelTheory, Solution
from testbed.theory.collision_channel import require_detected_collisions
from testbed.theory.prediction import NoTheory

NOTEWORTHY_ERROR = 0.1


@dataclass(frozen=True)
class OperatingPoint:
    p: float
    noise: float  #: the relative error of the throughput from jitter
    transient: float  #: that from the transient after a start, a join or a leave
    constants: dict[str, float]
    fair: bool = True  #: whether all nodes keep the same p


def solve_adaptive(cell: Cell) -> Solution:
    agent, users = cell.only_agent(), cell.size
    success = _success(cell)
    try:
        found = cell.in_model_terms(0)
    except ValueError as error:
        raise NoTheory(str(error)) from error
    p, groups = found.p, len(cell.groups)
    throughput = p * float(success_probability(success, users - 1, p))
    solution = Solution("equilibrium of the controller", "approximate", [throughput] * groups, [p] * groups)
    solution.tolerance = min(found.noise + found.transient, 1.0) * users * throughput
    if found.noise > NOTEWORTHY_ERROR:
        solution.notes.append(
            "The controller is too noisy for this many nodes to stay close to its equilibrium."
        )
    if found.transient > NOTEWORTHY_ERROR:
        solution.notes.append("The controller spends much of the run settling; use more slots or a warm-up.")
    if not found.fair and users > 1:
        solution.withheld["nodes"] = (
            "Nodes that hear only their own ACKs need not share equally: one that sends more sees less "
            "contention, and so keeps sending more."
        )
    if cell.explain:
        best_p = agent.goal().best_probability(success, users)
        reached, best = agent.goal().of_users(success, users, [p, best_p])
        solution.details = {
            "users": users,
            "p": p,
            "utility": reached,
            "best_p": best_p,
            "best_utility": best,
        }
        solution.details |= found.constants
    return solution


def _success(cell: Cell) -> list[float]:
    return np.trim_zeros(equal_power_table(cell.link, cell.size), "b").tolist() or [0.0]


def _transient(cell: Cell, settling: float) -> float:
    """The relative error from a transient that decays with the time constant `settling`, in slots."""
    return settling * math.exp(-cell.unchanged_slots / settling) / (cell.stop - cell.start)


def _adaptive(agent: Any, cell: Cell) -> OperatingPoint:
    plan, users = agent.design(cell.network), cell.size
    from_receiver = agent.feedback == "receiver"
    if not from_receiver and (agent.block or agent.step_decay):
        raise NoTheory("with a block or a step_decay, the model of adaptive-aloha needs feedback: receiver")
    if agent.step_decay and cell.unchanged_slots < cell.start - min(group.join for group in cell.groups):
        raise NoTheory("with a step_decay, adaptive-aloha nodes follow a join or a leave ever more slowly")

    if agent.block:
        p, noise = _over_blocks(agent, cell, plan)
        transient = _convergence_error(agent, cell, plan.p_max / p, lag=1)
    else:
        p, noise, settling = (_averaged_virtual if from_receiver else _averaged_acks)(agent, cell, plan)
        noise /= math.sqrt(plan.virtual[-1])  # fewer successes make a noisier measure
        transient = _transient(cell, settling + 2 / agent.step)
        if agent.step_decay:
            transient += _convergence_error(agent, cell, plan.p_max / p, lag=settling)
    constants = {"x_star": plan.load, "epsilon_v": plan.epsilon_v, "J": plan.first_drop, "gamma": plan.gamma}
    constants |= {"b": plan.b, "p_max": plan.p_max, "p_star": plan.equilibrium(users)}
    return OperatingPoint(p, noise, transient, constants, fair=from_receiver)


def _averaged_virtual(agent: Any, cell: Cell, plan: Design) -> tuple[float, float, float]:
    """p, noise and settling."""
    p = controllers.receiver_equilibrium(plan, cell.link.virtual_success, cell.size)
    return p, 0.005 + 0.35 * math.sqrt(cell.size / agent.averaging) / plan.load**0.25, 1.5 * agent.averaging


def _averaged_acks(agent: Any, cell: Cell, plan: Design) -> tuple[float, float, float]:
    """p, noise and settling."""
    p = max(controllers.own_ack_equilibrium(plan, _success(cell), cell.size), agent.p_min)
    noise = (0.6 + 0.1 / math.sqrt(p)) / math.sqrt(agent.averaging) + 0.1 * (agent.p_min / p) ** 2
    if plan.own[-1] < 1 and cell.size <= plan.first_drop + 1:
        # The measure sits at the top of its curve, and whenever noise raises it the target jumps to p_max.
        noise += 0.6 * abs(plan.p_max / p - 1)
    return p, noise, agent.averaging * (1 - 1.5 * math.log(p))


def _over_blocks(agent: Any, cell: Cell, plan: Design) -> tuple[float, float]:
    """p and noise."""
    step = agent.step * float(np.mean((1 + _updates(agent, cell)) ** -agent.step_decay))
    p, deviation = controllers.block_equilibrium(
        plan, cell.link.virtual_success, cell.size, agent.block, step
    )
    if math.isinf(deviation):
        raise NoTheory("each update overshoots the equilibrium of this many nodes; lower the step")
    around = np.clip([p, p - deviation, p + deviation], 0, 1)
    rates = around * success_probability(_success(cell), cell.size - 1, around)
    return p, 0.005 + float(np.abs(rates - rates[0]).max() / max(rates[0], 1e-9)) + (deviation / p) ** 2


def _updates(agent: Any, cell: Cell) -> Floats:
    """How often p has been updated since the last join or leave, at slots spread over the cell."""
    return (cell.unchanged_slots + np.linspace(0, cell.stop - cell.start, 1000)) // (agent.block or 1)


def _convergence_error(agent: Any, cell: Cell, distance: float, lag: float) -> float:
    """The mean relative error of p, if it starts `distance` times p* away after `lag` updates.

    From then on the target lies beyond p*, so that the distance shrinks at least by each step.
    """
    power = max(1 - agent.step_decay, 1e-6)
    steps = agent.step * ((1 + np.maximum(_updates(agent, cell), lag)) ** power - (1 + lag) ** power) / power
    return float(np.mean(np.minimum(distance * np.exp(-steps), 1)))


def _idle(agent: Any, cell: Cell) -> OperatingPoint:
    require_detected_collisions(cell.link, cell.groups[0].mac)
    if cell.staggered:
        raise NoTheory("idle-aloha nodes that join later keep a different p from the others for a long time")
    if agent.rule == "hajek":
        load, constants = 1.0, {}
        p = controllers.hajek_equilibrium(cell.size)
    else:
        load = agent.goal().best_load(tuple(cell.network.success))
        p, constants = controllers.asymptotic_equilibrium(load, cell.size), {"x_star": load}
    # Too high a p comes down only as fast as idle slots are missed, and at a high load few are expected.
    descent = math.exp(min(load, 100)) * (1 / load + max(math.log(FIRST_P / p), 0))
    return OperatingPoint(
        p, 0.003 + 0.3 * agent.step, _transient(cell, (7 + descent) / agent.step), constants
    )


ADAPTIVE_ALOHA = ChannelTheory(solve_adaptive, _adaptive)
IDLE_ALOHA = ChannelTheory(solve_adaptive, _idle)
