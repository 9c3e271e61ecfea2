"""Theory for adaptive-aloha and idle-aloha: the equilibrium of their controllers."""

from typing import Any

import numpy as np

from analysis import controllers
from analysis.contention import best_load, best_probability, pass_chance, utility
from analysis.reception import equal_power_table
from testbed.theory.cell import Cell, Solution
from testbed.theory.prediction import NoTheory


def solve_adaptive(cell: Cell) -> Solution:
    agent, users = cell.only_agent(), cell.size
    success = np.trim_zeros(equal_power_table(cell.link, users), "b").tolist() or [0.0]
    try:
        settle = _adaptive if cell.groups[0].mac == "adaptive-aloha" else _idle
        p, details = settle(cell, agent, success)
    except ValueError as error:
        raise NoTheory(str(error)) from error
    throughput = p * float(pass_chance(success, users - 1, p))
    solution = Solution(
        "equilibrium of the controller",
        "approximate",
        [throughput] * len(cell.groups),
        [p] * len(cell.groups),
        tolerance=0.05,
    )
    if cell.explain:
        best_p = best_probability(success, agent.energy_cost, users)
        reached, best = utility(success, agent.energy_cost, users, [p, best_p])
        solution.details = {
            "users": users,
            "p": p,
            "utility": reached,
            "best_p": best_p,
            "best_utility": best,
        }
        solution.details |= details
    return solution


def _adaptive(cell: Cell, agent: Any, success: list[float]) -> tuple[float, dict[str, float]]:
    plan = agent.design(cell.network)
    if agent.feedback == "receiver":
        p = controllers.receiver_equilibrium(plan, cell.link.virtual_success, cell.size)
    else:
        p = max(controllers.own_ack_equilibrium(plan, success, cell.size), agent.p_min)
    return p, {
        "x_star": plan.load,
        "J": plan.first_drop,
        "gamma": plan.gamma,
        "b": plan.b,
        "p_max": plan.p_max,
        "p_star": plan.equilibrium(cell.size),
    }


def _idle(cell: Cell, agent: Any, success: list[float]) -> tuple[float, dict[str, float]]:
    if cell.staggered:
        raise NoTheory("idle-aloha nodes that join later keep a different p from the others for a long time")
    if agent.rule == "hajek":
        return controllers.hajek_equilibrium(cell.size), {}
    load = best_load(tuple(cell.network.success), agent.energy_cost)
    return controllers.asymptotic_equilibrium(load, cell.size), {"x_star": load}
