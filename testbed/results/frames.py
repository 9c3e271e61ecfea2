"""What the access point recovered from frames of copies, against ideal cancellation of the same frames."""

from collections import defaultdict

import numpy as np

from analysis.irsa import resolvable
from testbed.results.counts import Slots
from testbed.scenario.model import Scenario


class FrameAudit:
    """Counts over the frames that end in a measured slot. All stay 0 unless the nodes send copies."""

    def __init__(self, scenario: Scenario) -> None:
        self._frame_slots, self._channels = scenario.copy_frame, len(scenario.channels)
        #: By replica: the sender, and the slot and channel as one number, of each copy in its present frame.
        self._copies: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.frames = self.short_frames = 0  #: all, and those with a `missed` packet
        self.resolvable = 0  #: packets that ideal cancellation recovers
        self.missed = self.extra = 0  #: those of them that were not recovered, and others that were

    def add(self, slots: Slots) -> None:
        block = slots.block
        if not self._frame_slots or (late := block.arq) is None:
            return
        for row in np.flatnonzero(slots.valid).tolist():
            replica, place = int(block.replica[row]), int(block.slot[row]) % self._frame_slots
            sent = slice(block.offsets[row], block.offsets[row + 1])
            for node, channel in zip(
                block.senders[sent].tolist(), block.channels[sent].tolist(), strict=True
            ):
                self._copies[replica].append((node, place * self._channels + channel))
            if place == self._frame_slots - 1:
                copies = self._copies.pop(replica, [])
                if slots.measured[row]:
                    announced = late.late_senders[late.late_offsets[row] : late.late_offsets[row + 1]]
                    self._compare(copies, set(announced.tolist()))

    def _compare(self, copies: list[tuple[int, int]], recovered: set[int]) -> None:
        ideal = set(resolvable(*np.array(copies, np.int64).reshape(-1, 2).T).tolist())
        self.frames += 1
        self.short_frames += bool(ideal - recovered)
        self.resolvable += len(ideal)
        self.missed += len(ideal - recovered)
        self.extra += len(recovered - ideal)
