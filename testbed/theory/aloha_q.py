"""Theory for ALOHA-Q."""

from analysis.age import renewal_age
from testbed.theory.cell import Cell, ChannelTheory, Solution
from testbed.theory.collision_channel import require_collision_channel
from testbed.theory.prediction import NoTheory


def solve_aloha_q(cell: Cell) -> Solution:
    """Once no two nodes choose the same slot, every choice is rewarded, and so none changes again."""
    require_collision_channel(cell)
    frame, groups = cell.only_agent().frame, len(cell.groups)
    if cell.size > frame:
        raise NoTheory(f"{cell.size} aloha-q nodes cannot settle in a frame of {frame} slots")
    return Solution(
        "the schedule in which the learners settle",
        "exact",
        [1 / frame] * groups,
        [1 / frame] * groups,
        age=[renewal_age(frame)] * groups,
        notes=["This holds once every node has a slot of its own, so the warm-up must cover the learning."],
    )


ALOHA_Q = ChannelTheory(solve_aloha_q)
