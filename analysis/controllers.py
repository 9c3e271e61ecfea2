"""The equilibria of the adaptive-aloha and idle-aloha controllers, and the jitter around them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from analysis.contention import Design, hajek_idle_target, look_up, success_probability
from analysis.numerics import Floats, binomial, bisect

LONGEST_BLOCK = 20_000  #: longer ones have next to no bias, and are treated as this long


def receiver_equilibrium(plan: Design, virtual_success: Sequence[float], users: int) -> float:
    """Equation 19, on a channel whose virtual packet really follows `virtual_success`."""
    return _fixed_point(
        lambda p: look_up(float(success_probability(virtual_success, users, p)), plan.virtual, plan.p)
    )


def block_equilibrium(
    plan: Design, virtual_success: Sequence[float], users: int, block: int, step: float
) -> tuple[float, float]:
    """The equilibrium p when the receiver measures over `block` (Q) slots, and its standard deviation.

    The target is not linear in the measure, so the noise of a short block biases it: this is the g of
    equation 3. The deviation is that of the linearised update, and infinite if a `step` overshoots.
    """
    block = min(block, LONGEST_BLOCK)
    targets = np.interp(np.arange(block + 1) / block, plan.virtual, plan.p)

    def mean_of(values: Floats, p: float) -> float:
        return float(
            binomial(block, success_probability(virtual_success, users, p).clip(0, 1), block + 1) @ values
        )

    p = _fixed_point(lambda p: mean_of(targets, p))
    gain = 1 + (mean_of(targets, 0.99 * p) - mean_of(targets, p)) / (0.01 * p)
    if step * gain > 1:
        return p, math.inf
    return p, math.sqrt(step * mean_of((targets - p) ** 2, p) / (gain * (2 - step * gain)))


def own_ack_equilibrium(plan: Design, success: Sequence[float], users: int) -> float:
    """Equation 23. By the paper's Theorem 6 the two-step rule has the same equilibrium."""
    return _fixed_point(
        lambda p: look_up(round(float(success_probability(success, users - 1, p)), 12), plan.own, plan.p)
    )


def hajek_equilibrium(users: int) -> float:
    """Equation 25."""
    return bisect(lambda p: (1 - p) ** users >= hajek_idle_target(p), 0.0, 1.0)


def asymptotic_equilibrium(load: float, users: int) -> float:
    """The p at which a share exp(-x*) of the slots is idle."""
    return -math.expm1(-load / users)


def _fixed_point(target: Callable[[float], float]) -> float:
    return bisect(lambda p: target(p) >= p, 0.0, 1.0, steps=45)
