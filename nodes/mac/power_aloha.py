"""Altman, Barman, Benslimane and El Azouzi, "Slotted Aloha with priorities and random power"."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Le
from numpy.typing import NDArray

from nodes.mac.agent import MAX_LEVELS, SILENT, Agent, Context, Probability, Turn, state, transmit
from nodes.mac.streams import uniform


@dataclass(kw_only=True)
class PowerAloha(Agent):
    """Sends a new packet at once, and a failed one with probability `q_retry` (q_r) in each slot.

    A random power is one of `levels` (N), drawn by `level_weights` (weakest first; default equal). By
    `scheme`, every packet has the `same` power, or a `random` one; or only retries draw theirs, and new
    packets take one extra level below them (`retry-high`) or above them (`retry-low`).
    """

    compiled: ClassVar[bool] = True

    scheme: Literal["same", "random", "retry-high", "retry-low"] = "same"
    levels: Annotated[int, Ge(1), Le(MAX_LEVELS - 1)] = 5
    q_retry: Probability
    level_weights: list[Annotated[float, Ge(0), Le(1e12)]] | None = None

    level: int = state(0)  #: of the latest transmission
    cumulative: NDArray[np.float64] = state(np.zeros(0))  #: new packets' levels, then retries'

    def __post_init__(self) -> None:
        if self.level_weights is not None:
            if len(self.level_weights) != self.levels:
                raise ValueError(f"level_weights needs {self.levels} entries, one for each of the levels")
            if not sum(self.level_weights) > 0:
                raise ValueError("level_weights are all 0; make at least one positive")

    def setup(self, context: Context) -> None:
        sums = np.zeros((2, MAX_LEVELS))
        sums[:, : self.power_levels()] = self.level_chances()
        sums = sums.cumsum(axis=1)
        self.cumulative = (sums / sums[:, -1:]).ravel()

    def level_chances(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The distribution of the power level, for a new packet and for a retransmission."""
        if self.scheme == "same":
            return np.ones(1), np.ones(1)
        weights = np.array(self.level_weights or [1.0] * self.levels, float)
        drawn = weights / weights.sum()
        if self.scheme == "random":
            return drawn, drawn
        fixed = np.eye(self.levels + 1)
        if self.scheme == "retry-high":
            return fixed[0], np.append(0.0, drawn)
        return fixed[-1], np.append(drawn, 0.0)

    def power_levels(self) -> int:
        return {"same": 1, "random": self.levels}.get(self.scheme, self.levels + 1)

    def without_effect(self) -> dict[str, str]:
        idle = ("levels", "level_weights") if self.scheme == "same" else ()
        return dict.fromkeys(idle, "with scheme: same, every packet has one power")

    def act(self, turn: Turn) -> int:
        if not turn.has_packet or (turn.retries > 0 and uniform(self) >= self.q_retry):
            return SILENT
        first = MAX_LEVELS if turn.retries > 0 else 0
        draw = uniform(self)
        self.level = 0
        while draw >= self.cumulative[first + self.level]:
            self.level += 1
        return transmit(self.level)
