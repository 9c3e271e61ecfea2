"""For the theories that need every overlap of packets to fail."""

from analysis.reception import equal_power_table
from testbed.theory.cell import Cell
from testbed.theory.prediction import NoTheory


def lone_success(cell: Cell) -> float:
    """The success probability without interferers. Raises NoTheory unless it is 0 with any."""
    table = equal_power_table(cell.link, cell.size)
    if table[1:].any() or not table[0]:
        raise NoTheory(f"the model of {cell.groups[0].mac} needs a link on which only lone packets pass")
    return float(table[0])


def require_collision_channel(cell: Cell) -> None:
    if lone_success(cell) < 1:
        raise NoTheory(f"the model of {cell.groups[0].mac} needs a link on which every lone packet passes")
