"""Theory for the binary tree algorithm."""

from analysis.tree import resolution
from testbed.theory.cell import Cell, ChannelTheory, Solution
from testbed.theory.collision_channel import require_collision_channel, require_detected_collisions


def solve_tree(cell: Cell) -> Solution:
    """Saturated nodes all take part in every round, and each delivers one packet in it."""
    require_collision_channel(cell)
    require_detected_collisions(cell.link, cell.groups[0].mac)
    slots, transmissions = resolution(cell.size, cell.only_agent().skip_certain)
    groups = len(cell.groups)
    return Solution(
        "mean length of a round of splitting",
        "exact",
        [1 / slots] * groups,
        [transmissions / cell.size / slots] * groups,
        details={"round_slots": slots},
    )


TREE = ChannelTheory(solve_tree)
