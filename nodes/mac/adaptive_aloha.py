"""Tang, Heydaryan and Luo, "Distributed Multiple Access with A General Link Layer Channel"."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt, Le, Lt, MinLen
from numpy.typing import NDArray

from analysis.contention import Design, Utility, design, look_up
from nodes.mac.agent import (
    SILENT,
    Agent,
    Context,
    Count,
    Feedback,
    Network,
    Probability,
    Turn,
    state,
    transmit,
)
from nodes.mac.streams import uniform

RECEIVER, OWN_ACK, TWO_STEP = 0, 1, 2
MODES = {"receiver": RECEIVER, "own-ack": OWN_ACK, "own-ack-two-step": TWO_STEP}
AVERAGING = 300.0


@dataclass
class AdaptiveAloha(Agent):
    """Steers its probability `p` to x* / (K + `b`) without knowing the number of users K.

    x* is the load with the best `utility`. `measure` is the virtual packet's success (q_v) with `feedback`
    from the receiver, and otherwise that of its own packets (q_k). The `target` is the p at which an
    equilibrium would show that measure. Update t moves p towards it by `step` / t^`step_decay` (alpha).

    The algorithm as the paper states it measures over a `block` of slots (Q), and then updates once. Without
    a block it does as the paper's examples do: a moving average over `averaging` samples, and an update in
    every slot.

    A node that never sends hears no ACKs. So with own-ACK feedback the target stays above `p_min`, and the
    measure above the value at which the paper's target is 0: a node recovers as soon as its probes succeed.
    """

    compiled: ClassVar[bool] = True

    feedback: Literal["receiver", "own-ack", "own-ack-two-step"] = "receiver"
    energy_cost: Annotated[float, Ge(0), Lt(1)] = 0.0
    b: Annotated[float, Ge(1), Le(10**6)] | None = None
    step: Annotated[float, Gt(0), Le(1)] = 0.05
    averaging: Annotated[float, Ge(1), Le(10**12)] = AVERAGING
    virtual_success: Annotated[list[Probability], MinLen(1)] | None = None
    p_min: Annotated[float, Gt(0), Le(1)] = 0.005
    block: Count | None = None
    step_decay: Annotated[float, Ge(0), Le(1)] = 0.0
    epsilon_v: Annotated[float, Ge(0), Lt(1)] | None = None
    utility: str | None = None

    p: float = state(0.0)
    measure: float = state(1.0)
    target: float = state(0.0)
    mode: int = state(RECEIVER)
    block_slots: int = state(0)  #: 0 for a moving average
    samples: int = state(0)  #: in this block
    passes: int = state(0)  #: among those samples
    updates: int = state(0)
    least_measure: float = state(0.0)
    knots: NDArray[np.float64] = state(np.zeros(0))
    virtual_curve: NDArray[np.float64] = state(np.zeros(0))
    own_curve: NDArray[np.float64] = state(np.zeros(0))
    beside_own_curve: NDArray[np.float64] = state(np.zeros(0))

    def __post_init__(self) -> None:
        self.mode = MODES[self.feedback]
        if self.virtual_success is not None and self.mode != RECEIVER:
            raise ValueError("virtual_success needs feedback: receiver; own ACKs tell only of real packets")
        if self.block is not None and self.averaging != AVERAGING:
            raise ValueError("block and averaging are two ways to measure; give one of them")
        if self.utility is not None and self.energy_cost:
            raise ValueError(
                f"with a utility, leave out energy_cost and subtract {self.energy_cost:g} * attempts"
            )
        self.goal().of_rates(np.ones(1), np.ones(1))  # refuses a formula that cannot be read
        self.block_slots = self.block or 0

    def goal(self) -> Utility:
        return Utility(self.energy_cost, self.utility)

    def virtual_packet_table(self) -> list[float] | None:
        return self.virtual_success

    def design(self, network: Network) -> Design:
        """The paper's constants and curves for this network's link."""
        sensed = network.success if self.mode != RECEIVER else self.virtual_success or network.virtual_success
        return design(tuple(network.success), tuple(sensed), self.goal(), self.b, self.epsilon_v)

    def setup(self, context: Context) -> None:
        plan = self.design(context.network)
        self.knots, self.virtual_curve = plan.p, plan.virtual
        self.own_curve, self.beside_own_curve = plan.own, plan.beside_own
        self.least_measure = 0.0 if self.mode == RECEIVER else float(plan.own[0])

    def needs_virtual_packet(self) -> bool:
        return self.mode == RECEIVER

    def act(self, turn: Turn) -> int:
        return transmit() if uniform(self) < self.p else SILENT

    def observe(self, feedback: Feedback) -> None:
        sampled = feedback.heard and (self.mode == RECEIVER or feedback.sent)
        passed = feedback.virtual if self.mode == RECEIVER else feedback.ack
        if self.block_slots > 0:
            self.samples += 1 if sampled else 0
            self.passes += 1 if passed else 0
            if (feedback.slot + 1) % self.block_slots != 0:
                return
            if self.samples > 0:
                self.measure = self.passes / self.samples
            self.samples = 0
            self.passes = 0
        elif sampled:
            self.measure += ((1.0 if passed else 0.0) - self.measure) / self.averaging
        self.measure = max(self.measure, self.least_measure)

        if self.mode == RECEIVER:  # equation 19
            self.target = look_up(self.measure, self.virtual_curve, self.knots)
        elif self.mode == OWN_ACK:  # equation 23
            self.target = max(look_up(self.measure, self.own_curve, self.knots), self.p_min)
        else:  # equation 24
            beside_own = look_up(self.measure, self.own_curve, self.beside_own_curve)
            virtual = (1 - self.p) * self.measure + self.p * beside_own
            self.target = max(look_up(virtual, self.virtual_curve, self.knots), self.p_min)

        self.updates += 1
        step = self.step / math.pow(self.updates, self.step_decay) if self.step_decay > 0 else self.step
        self.p += step * (self.target - self.p)
