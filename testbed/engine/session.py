"""Driving a radio slot by slot: replicas take turns, and a void slot is sent again."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

from nodes.errors import RunError
from nodes.references import resolve
from nodes.runtime.host import check_feedback, deviation
from nodes.slot.broadcast import Broadcast
from nodes.wire.hosting import ABSENT, Played
from testbed.engine.access_point import PlainAccessPoint
from testbed.engine.hosts import control_channel
from testbed.engine.medium import Medium
from testbed.results.slots import SlotResult
from testbed.scenario.model import Scenario

log = logging.getLogger("testbed.session")

MAX_VOIDS_IN_A_ROW = 2000

#: Actions that replace the agents' own, by node index, for a replica and a slot.
Script = Callable[[int, int], Mapping[int, int]]


@dataclass
class _Progress:
    """One replica's slots. With a feedback delay of d, up to d + 1 may have begun and not yet count."""

    access_point: PlainAccessPoint
    broadcasts: deque[Broadcast]  #: of the last d + 1 slots that count
    counted: int = 0  #: the slots that count, which they come to do in order
    begun: int = 0
    forced: dict[int, Mapping[int, int]] = field(default_factory=dict)  #: by slot that has begun
    void: set[int] = field(default_factory=set)  #: the slots to send again
    early: dict[int, SlotResult] = field(default_factory=dict)  #: by slot: waiting for an earlier, void one

    def count(self, broadcast: Broadcast) -> None:
        self.broadcasts.append(broadcast)
        self.forced.pop(self.counted, None)
        self.counted += 1

    def broadcast_of(self, slot: int) -> Broadcast | None:
        return self.broadcasts[slot - self.counted] if slot >= 0 else None


class Session:
    """A scenario's radio and nodes, running. Use it as a context manager."""

    def __init__(self, scenario: Scenario, record_iq: bool = False) -> None:
        check_feedback(scenario.network)
        self.scenario = scenario
        network = scenario.network
        self._window = network.feedback_delay + 1  #: how many slots of one replica may be in flight
        self._replicas = [
            _Progress(PlainAccessPoint(scenario), deque(maxlen=self._window))
            for _ in range(scenario.replicas)
        ]
        self._voids_in_a_row = 0
        self.medium: Medium = resolve(scenario.radio.traits.medium)(scenario, record_iq)
        try:
            self.hosts = control_channel(self.medium.hosts, scenario)
        except BaseException:
            self.medium.close()
            raise

    def step(self, forced: Mapping[int, int] | None = None, replica: int = 0) -> SlotResult:
        """Run a replica's next slot until it counts."""
        while True:
            if self.hosts.behind:
                self.hosts.catch_up()
            self._begin(replica, lambda *_: forced or {})
            (result,) = self._finish()
            if result.void is None:
                return result

    def results(self, script: Script | None = None) -> Iterator[SlotResult]:
        """Every slot that is left, void ones too, with as many in flight as radio and feedback allow."""
        # A replay may end mid-round.
        order = sorted(range(len(self._replicas)), key=lambda replica: self._replicas[replica].counted)
        ready = deque(order * self._window)  # a replica stands here once for each slot that it may begin
        in_flight = 0
        finished: list[SlotResult] = []
        while True:
            try:
                while self.hosts.behind and not in_flight and not self._has_early():
                    self.hosts.catch_up()
                while in_flight < self.medium.depth and (replica := self._take(ready, in_flight)) is not None:
                    self._begin(replica, script)
                    in_flight += 1
            finally:
                # Only now, so that the nodes work while the caller does; but also if the next slot fails.
                yield from finished
            if not in_flight:
                return self._conclude()
            finished = self._finish()
            in_flight -= 1
            for result in finished:
                ready.append(result.replica)

    def _take(self, ready: deque[int], in_flight: int) -> int | None:
        """The replica whose slot begins next, if one may."""
        if self.hosts.behind and (in_flight or self._has_early()):
            # A station waits to catch up, which it can once every slot that has ended well counts.
            stuck = (r for r in ready if self._replicas[r].void and self._replicas[r].early)
            if (found := next(stuck, None)) is not None:
                ready.remove(found)
            return found
        while ready:
            progress = self._replicas[replica := ready.popleft()]
            if progress.void or progress.begun < self.scenario.slots:
                return replica
        return None

    def _has_early(self) -> bool:
        return any(progress.early for progress in self._replicas)

    def _conclude(self) -> None:
        if (slot := self.scenario.slots - self._window) >= 0:
            self.hosts.conclude(slot, [each.broadcasts[0] for each in self._replicas])

    def replay(self, slots: Iterable[Played]) -> str | None:
        """Bring a new session to the end of these slots. Returns where the stations deviate from them.

        Agents get the recorded feedback. A simulated radio runs the slots again too, which restores all that
        its link, air and receiver remember. A radio in real time is not repeatable, and stays quiet.
        """
        if self.scenario.radio.traits.real_time:
            return self.hosts.replay(map(self._count_again, slots))
        agreed = True
        for played in slots:
            self._begin(played.replica, lambda *_, forced=played.forced: forced)
            result = self.medium.finish()
            if result.heard is None or result.missing:
                raise RunError("a node was lost during the replay")
            if problem := deviation(played, result.sends(), self.scenario.names):
                return problem
            if agreed and PlainAccessPoint(self.scenario).complete(result) != played.broadcast:
                agreed = False
                log.warning(
                    "the radio now receives slot %d differently from the record, which stands", result.slot
                )
            self._count_again(played)
        return None

    def _begin(self, replica: int, script: Script | None) -> None:
        """Begin the replica's earliest void slot again, or else its next."""
        progress = self._replicas[replica]
        slot = min(progress.void) if progress.void else progress.begun
        forced = progress.forced[slot] = script(replica, slot) if script else {}
        self.medium.begin(replica, slot, progress.broadcast_of(slot - self._window), forced)
        if progress.void:
            progress.void.remove(slot)
        else:
            progress.begun += 1

    def _finish(self) -> list[SlotResult]:
        """Wait for the oldest slot in flight. Returns it if it is void, and else the slots that now count."""
        result = self.medium.finish()
        progress = self._replicas[result.replica]
        if result.void is not None:
            progress.void.add(result.slot)
            self._voids_in_a_row += 1
            if self._voids_in_a_row >= MAX_VOIDS_IN_A_ROW:
                raise RunError(
                    f"{MAX_VOIDS_IN_A_ROW} slots in a row were void, the last because: {result.void}"
                )
            return [result]
        self._voids_in_a_row = 0
        if result.slot != progress.counted:
            progress.early[result.slot] = result
            return []
        counted = [self._count_result(result, progress)]
        while progress.counted in progress.early:
            counted.append(self._count_result(progress.early.pop(progress.counted), progress))
        return counted

    def _count_result(self, result: SlotResult, progress: _Progress) -> SlotResult:
        broadcast = progress.access_point.complete(result)
        if self.hosts.remembers:
            forced = {**progress.forced[result.slot], **dict.fromkeys(result.missing, ABSENT)}
            self.hosts.remember(Played(result.replica, result.slot, forced, result.sends(), broadcast))
        progress.count(broadcast)
        return result

    def _count_again(self, played: Played) -> Played:
        progress = self._replicas[played.replica]
        progress.access_point.restore(played)
        self.hosts.remember(played)
        progress.count(played.broadcast)
        progress.begun = played.slot + 1
        return played

    def close(self) -> None:
        try:
            self.medium.close()
        finally:
            self.hosts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
