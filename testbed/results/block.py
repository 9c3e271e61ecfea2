"""A run of slots in columns: the one form in which every radio hands over its results."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, field
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LATE_COLUMNS = ("late_senders", "late_channels", "late_ago", "late_delays", "late_delivered")


class ArqColumns(NamedTuple):
    """The further columns of a network with lost or late feedback, late delivery or deadlines.

    Row i's late ACKs are entries `late_offsets[i]` to `late_offsets[i + 1]` of the columns that follow it.
    """

    expired: NDArray[np.int32]  #: by row: packets that can no longer be delivered
    packets: NDArray[np.int64]  #: by transmission: a number that all transmissions of a node's packet share
    repeats: NDArray[np.bool_]  #: by transmission: decoded, but a duplicate
    late_offsets: NDArray[np.int32]
    late_senders: NDArray[np.int32]
    late_channels: NDArray[np.int8]
    late_ago: NDArray[np.int32]  #: slots since the packet was sent
    late_delays: NDArray[np.int64]  #: slots since it arrived, this one included
    late_delivered: NDArray[np.bool_]  #: false for a duplicate


class Deliveries(NamedTuple):
    """Delivered packets, each once, in the order of their rows."""

    rows: NDArray[np.intp]  #: where the access point announced it
    senders: NDArray[np.int32]
    channels: NDArray[np.int8]
    made: NDArray[np.int64]  #: the slot in which it arrived at its node
    sent: NDArray[np.int64]  #: the slot of the transmission that was decoded


@dataclass(frozen=True, eq=False)
class Lists(Sequence[list[Any]]):
    """A list for each row: entries `offsets[i]` to `offsets[i + 1]` of `values`.

    >>> list(Lists.of([[1, 2], [], [3]], np.int32))
    [[1, 2], [], [3]]
    """

    offsets: NDArray[np.int32]
    values: NDArray[Any]

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]], kind: type = np.float32) -> "Lists":
        return cls(cls.offsets_of(rows), np.fromiter(chain.from_iterable(rows), kind))

    @staticmethod
    def offsets_of(rows: Sequence[Sized]) -> NDArray[np.int32]:
        return np.fromiter(accumulate(map(len, rows), initial=0), np.int32, len(rows) + 1)

    @property
    def lengths(self) -> NDArray[np.int32]:
        return np.diff(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        if isinstance(rows := range(len(self))[index], range):
            return [self[row] for row in rows]
        return self.values[self.offsets[rows] : self.offsets[rows + 1]].tolist()


@dataclass
class Block:
    """Row i's transmissions are entries `offsets[i]` to `offsets[i + 1]` of the columns from `senders` on."""

    replica: NDArray[np.int32]
    slot: NDArray[np.int64]
    broadcasts: dict[str, NDArray[Any]]  #: by each stored field of `Broadcast`: a row for each slot
    backlog: NDArray[np.int32]
    drops: NDArray[np.int32]
    traces: NDArray[np.float64]  #: row by traced value
    offsets: NDArray[np.int32]
    senders: NDArray[np.int32]
    channels: NDArray[np.int8]
    levels: NDArray[np.int8]
    delivered: NDArray[np.bool_]  #: it delivered its packet, in its own slot
    delays: NDArray[np.int64]
    void: dict[int, str] = field(default_factory=dict)  #: reasons, by row
    missing: dict[int, list[int]] = field(default_factory=dict)  #: absent nodes, by row
    #: On waveform radios, what the receiver measured, by name.
    measured: dict[str, Lists] = field(default_factory=dict)
    arq: ArqColumns | None = None
    #: `backlog` and `expired` still lack the packets that were sent. The tally adds them.
    only_unsent: bool = False

    @property
    def outcomes(self) -> NDArray[np.int8]:
        """Row by channel."""
        return self.broadcasts["outcomes"]

    @property
    def virtuals(self) -> NDArray[np.bool_]:
        return self.broadcasts["virtuals"]

    @property
    def tracking(self) -> ArqColumns | None:
        """The released name of `arq`."""
        return self.arq

    def __len__(self) -> int:
        return len(self.slot)

    def rows(self) -> NDArray[np.intp]:
        """The row of each transmission."""
        rows_ended = np.bincount(self.offsets[1:], minlength=1)[:-1]  # just before it; faster than `repeat`
        return np.cumsum(rows_ended, out=rows_ended)

    def deliveries(self, rows: NDArray[np.intp] | None = None, duplicates: bool = False) -> Deliveries:
        """Every delivery, whether on time or late. `rows` is `self.rows()`, if the caller has it."""
        won = np.flatnonzero(self.delivered | self.arq.repeats if duplicates and self.arq else self.delivered)
        rows = (self.rows() if rows is None else rows).take(won)
        slot = self.slot.take(rows)
        made = slot - self.delays.take(won)
        made += 1
        on_time = Deliveries(rows, self.senders.take(won), self.channels.take(won), made, slot)
        if (late := self.late_deliveries(duplicates)) is None:
            return on_time
        order = np.argsort(np.concatenate([on_time.rows, late.rows]), kind="stable")
        pairs: list[Any] = list(zip(on_time, late, strict=True))
        return Deliveries(*(np.concatenate(pair)[order] for pair in pairs))

    def late_deliveries(self, duplicates: bool = False) -> Deliveries | None:
        """Those that `delivered` does not show, if there are any."""
        if (arq := self.arq) is None or not (new := arq.late_delivered | duplicates).any():
            return None
        rows = np.repeat(np.arange(len(self)), np.diff(arq.late_offsets))[new]
        slot = self.slot[rows]
        made, sent = slot - arq.late_delays[new] + 1, slot - arq.late_ago[new]
        return Deliveries(rows, arq.late_senders[new], arq.late_channels[new], made, sent)
