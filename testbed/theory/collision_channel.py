"""For the theories that need every overlap of packets to fail, or to be detected."""

from analysis.link import Link
from analysis.reception import equal_power_table
from testbed.theory.cell import Cell
from testbed.theory.prediction import NoTheory


def lone_success(cell: Cell) -> float:
    """The success probability without interferers. Raises NoTheory unless it is 0 with any."""
    table = equal_power_table(cell.link, cell.size)
    if table[1:].any() or not table[0]:
        raise NoTheory(f"the model of {cell.groups[0].mac} needs a link on which only lone packets pass")
    return float(table[0])


def require_detected_collisions(link: Link, mac: str) -> None:
    """For protocols that tell an idle slot from a collision."""
    if link.hides_collisions:
        raise NoTheory(
            f"the model of {mac} needs collisions to be detected, but here they can lie under the receiver's"
            " energy threshold; raise radio.snr_db, or lower modem.busy_threshold_db"
        )


def require_collision_channel(cell: Cell) -> None:
    if lone_success(cell) < 1:
        raise NoTheory(f"the model of {cell.groups[0].mac} needs a link on which every lone packet passes")
