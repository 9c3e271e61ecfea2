"""What the access point tells the stations about a slot.

The wire, the compiled loop, the record, a resume and the environments all take its fields from this file.
"""

from typing import Any, NamedTuple

import numpy as np

from nodes.mac.agent import NOT_DECODED, UNHEARD, Network

NOT_LATE = -1


class Broadcast(NamedTuple):
    """Each field has a fixed length in a run. For many slots, each is an array with a row for each slot."""

    outcomes: list[int]  #: by channel
    virtuals: list[bool]  #: by channel
    decoded: list[int]  #: by node: the channel on which its packet was decoded, which is its ACK
    late: list[int]  #: by node: an ACK for what it sent so many slots ago. Empty without a `max_late`


#: The fields that are columns of the record, with their types there. The ACKs are stored by packet.
STORED = {"outcomes": np.int8, "virtuals": np.bool_}


def blank_broadcast(network: Network) -> Broadcast:
    """What the access point starts from, and what a station has in place of a broadcast that it missed."""
    channels, nodes = len(network.capacities), network.size
    return Broadcast(
        outcomes=[UNHEARD] * channels,
        virtuals=[False] * channels,
        decoded=[NOT_DECODED] * nodes,
        late=[NOT_LATE] * nodes if network.max_late else [],
    )


def clear(broadcast: Broadcast, has_acks: bool) -> None:
    """Remove the ACKs, to reuse a broadcast for another slot. The receiver overwrites the other fields."""
    for node in range(len(broadcast.decoded) if has_acks else 0):
        broadcast.decoded[node] = NOT_DECODED
    for node in range(len(broadcast.late)):
        broadcast.late[node] = NOT_LATE


def broadcast_in(rows: Any, row: int) -> Broadcast:
    """One slot's broadcast, as views into arrays that have a row for each slot."""
    return Broadcast(rows.outcomes[row], rows.virtuals[row], rows.decoded[row], rows.late[row])


def write_broadcast(broadcast: Broadcast, rows: Any, row: int) -> None:
    """Copy a broadcast into one row of such arrays. A field whose array has no columns is left out."""
    _write(broadcast.outcomes, rows.outcomes, row)
    _write(broadcast.virtuals, rows.virtuals, row)
    _write(broadcast.decoded, rows.decoded, row)
    _write(broadcast.late, rows.late, row)


def _write(values: Any, rows: Any, row: int) -> None:
    for index in range(rows.shape[1]):
        rows[row, index] = values[index]
