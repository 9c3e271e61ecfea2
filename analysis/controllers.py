"""Where the controllers of adaptive-aloha and idle-aloha settle, and how far noise keeps them from it."""

import math
from collections.abc import Callable, Sequence

from analysis.contention import Design, hajek_idle_target, look_up, pass_chance
from analysis.numerics import bisect


def receiver_equilibrium(plan: Design, virtual_success: Sequence[float], users: int) -> float:
    """Equation 19, on a channel whose virtual packet really follows `virtual_success`."""
    return _settled(lambda p: look_up(float(pass_chance(virtual_success, users, p)), plan.virtual, plan.p))


def own_ack_equilibrium(plan: Design, success: Sequence[float], users: int) -> float:
    """Equation 23. By the paper's Theorem 6 the two-step rule settles at the same point."""
    return _settled(lambda p: look_up(round(float(pass_chance(success, users - 1, p)), 12), plan.own, plan.p))


def hajek_equilibrium(users: int) -> float:
    """Equation 25."""
    return bisect(lambda p: (1 - p) ** users >= hajek_idle_target(p), 0.0, 1.0)


def asymptotic_equilibrium(load: float, users: int) -> float:
    """The p at which a share exp(-x*) of the slots is idle."""
    return -math.expm1(-load / users)


def _settled(target: Callable[[float], float]) -> float:
    return bisect(lambda p: target(p) >= p, 0.0, 1.0, steps=45)
