"""Link models: the chance that a packet passes, given the power levels of all packets in its slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

CAPTURE, TABLE, MEASURED = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Link:
    """One of three models. Packets pass independently of each other, given their levels.

    CAPTURE: a packet passes if it alone has the highest level.
    TABLE: it passes beside j others with chance `success[j]`, whatever the levels; 0 past the end.
    MEASURED: it passes with chance `chances[level, j, k]`, where j counts the others and k is the bin
    of its power over their summed power. Bin k is centred on `first_ratio_db + k * ratio_step_db`. A
    level, j or k off the table takes the nearest entry; a lone packet takes `chances[level, 0, 0]`.

    For every model `success` is the table for packets of the lowest level, and `virtual_success[j]` the
    chance that a virtual packet passes beside j real ones.

    >>> Link.capture().pass_chances([0, 2, 1])
    [0.0, 1.0, 0.0]
    """

    kind: int
    success: tuple[float, ...] = (1.0,)
    virtual_success: tuple[float, ...] = (1.0,)
    level_step_db: float = 0.0
    first_ratio_db: float = 0.0
    ratio_step_db: float = 1.0
    chances: NDArray[np.float64] = field(default_factory=lambda: np.zeros((1, 1, 1)))

    @classmethod
    def capture(cls) -> "Link":
        return cls(CAPTURE)

    @classmethod
    def table(cls, success: Sequence[float], virtual_success: Sequence[float] | None = None) -> "Link":
        return cls(TABLE, tuple(success), tuple(success if virtual_success is None else virtual_success))

    @classmethod
    def collision(cls) -> "Link":
        return cls.table([1.0])

    def pass_chances(self, levels: Sequence[int]) -> list[float]:
        """For each packet of one slot and channel, the chance that it is decoded."""
        others = len(levels) - 1
        if self.kind == CAPTURE:
            top = max(levels, default=0)
            alone = sum(level == top for level in levels) == 1
            return [float(alone and level == top) for level in levels]
        if self.kind == TABLE:
            return [table_entry(self.success, others)] * len(levels)
        total = 0.0
        for level in levels:
            total += level_power(level, self.level_step_db)
        grid = (self.level_step_db, self.first_ratio_db, self.ratio_step_db)
        return [float(measured_chance(self.chances, *grid, level, others, total)) for level in levels]


def table_entry(table: Sequence[float], index: int) -> float:
    return table[index] if 0 <= index < len(table) else 0.0


def level_power(level: int, level_step_db: float) -> float:
    return 10.0 ** (level * level_step_db / 10.0)


def measured_chance(
    chances: NDArray[np.float64],
    level_step_db: float,
    first_ratio_db: float,
    ratio_step_db: float,
    level: int,
    others: int,
    total_power: float,
) -> float:
    """The MEASURED look-up. The model radio compiles this function as it stands."""
    levels, counts, bins = chances.shape
    ratio_bin = 0
    if others > 0:
        own = level_power(level, level_step_db)
        ratio_db = 10.0 * math.log10(own / max(total_power - own, 1.0))
        ratio_bin = min(max(math.floor((ratio_db - first_ratio_db) / ratio_step_db + 0.5), 0), bins - 1)
    return chances[min(level, levels - 1), min(others, counts - 1), ratio_bin]
