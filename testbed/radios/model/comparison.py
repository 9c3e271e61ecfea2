"""Comparing a user's compiled class with its plain form, as the compiled loop runs.

In some slots the loop calls a `Comparison` in place of a kernel. That copies a few records into plain
instances, runs the kernel, calls the same method on those instances, and compares results and fields.
"""

import copy
import ctypes
import operator
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from analysis.link import Packets
from nodes.errors import RunError
from nodes.mac.agent import SILENT
from nodes.runtime.host import read_only
from nodes.slot.broadcast import Broadcast, broadcast_in
from nodes.slot.station import feedback_of, has_news, turn_of
from testbed.radios.model.air import draw_outcomes, undecoded_outcomes
from testbed.radios.model.kernel import Kernel, packets_of
from testbed.radios.model.records import unpack
from testbed.radios.model.refusal import at_line
from testbed.radios.model.state import ACT, ARRIVE, JUDGE, OBSERVE, State

#: So many of a group's first slots are all compared, unless its records are too large to copy that often.
FIRST_SLOTS = 1024
_FIRST_BYTES = 1 << 26
#: After those, the time since the group joined grows by this share from one comparison to the next.
_SPACING = 1 / 16
#: NumPy and Numba may sum in another order, or round a function such as `exp` the other way.
_TOLERANCE = {"rtol": 1e-9, "atol": 1e-12}

METHODS = {ARRIVE: "arrivals", ACT: "act", JUDGE: "judge", OBSERVE: "observe"}
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 4)


class Difference(RunError):
    """Compiled code did not do what plain Python does."""


class Comparison:
    """Compares a compiled method of a group with its plain form. Keep a reference while the loop runs."""

    def __init__(self, state: State, kernel: Kernel, g: int, phase: int, slot: int) -> None:
        self._state, self._records, self._instances = state, kernel.records, kernel.instances
        self._group, self._call, self._phase = state.groups[g], state.calls[g, phase], phase
        self._join = 0 if phase == JUDGE else int(self._group["join"])
        self._first, self._names = int(self._group["first"]), kernel.records.dtype.names or ()
        size = sum(kernel.records.dtype[name].itemsize for name in self._names)
        self._first_slots = min(max(_FIRST_BYTES // size, 16), FIRST_SLOTS)
        self._kernel, self._callback = kernel.function, _CALLBACK(self._run)
        self._call["comparison"] = ctypes.cast(self._callback, ctypes.c_void_p).value
        self._call["compare_from"] = slot
        self._turn, self._detector = 0, kernel.detector
        self.raised: BaseException | None = None  #: no exception can pass through a callback

    def _run(self, *arguments: int) -> int:
        try:
            slot = arguments[-1]
            gap = int((slot - self._join) * _SPACING) if slot - self._join >= self._first_slots else 0
            self._call["compare_from"] = slot + 1 + gap
            plain = {member: self._plain_instance(member) for member in self._members()}
            packets = self._packets(slot) if self._phase == JUDGE else None
            self._kernel(*arguments)
            for member, instance in plain.items():
                self._compare(member, instance, slot, packets)
            return 1
        except BaseException as error:
            self.raised = error
            return 0

    def _members(self) -> set[int]:
        """The nodes to compare: one in round-robin order, and a sender, since much code is for senders."""
        count = len(self._instances)
        self._turn = (self._turn + 1) % count
        if count <= 2:
            return set(range(count))
        start, stop = self._group["sent_from"], self._group["sent_to"]
        sender = self._state.senders[start] - self._first if start < stop else 0
        return {self._turn, int(sender) % count}

    def _plain_instance(self, member: int) -> Any:
        instance = copy.copy(self._instances[member])
        unpack(self._names, self._records[member].item(), instance)
        return instance

    def _packets(self, slot: int) -> Packets:
        arrays = packets_of(self._state, self._state.board[0]["packets"], slot)
        return Packets(slot, *(array.tolist() for array in list[Any](arrays[1:])))

    def _compare(self, member: int, instance: Any, slot: int, packets: Packets | None) -> None:
        try:
            results = list(self._call_plain(self._first + member, instance, slot, packets))
        except Exception as error:
            raise self._difference(f"only plain Python raises {type(error).__name__}: {error}") from error
        fields = zip(self._names, self._records[member].item(), strict=True)
        for name, compiled, plain in results + [(f"self.{n}", v, getattr(instance, n)) for n, v in fields]:
            if (type(plain) not in (bool, int, float) or plain != compiled) and not _agree(compiled, plain):
                raise self._difference(_describe(name, compiled, plain))

    def _call_plain(
        self, node: int, instance: Any, slot: int, packets: Any
    ) -> Iterator[tuple[str, Any, Any]]:
        """What the method gives beside its fields: a name, the compiled value and the plain one."""
        state = self._state
        station: Any = SimpleNamespace(
            **dict(zip(state.stations.dtype.names or (), state.stations[node].item(), strict=True))
        )
        if self._phase == ARRIVE:
            yield "the result", state.results[node], _whole(instance.arrivals(slot))
        elif self._phase == ACT:
            action, senders = (
                _whole(instance.act(turn_of(station, slot))),
                state.senders[: state.board[0]["packets"]],
            )
            if station.waiting:
                yield "the result", state.results[node] if node in senders else SILENT, action
        elif self._phase == JUDGE:
            instance.judge(packets)
            yield "packets.chances", state.chances[: len(packets.chances)], packets.chances
            yield "packets.late", state.late, packets.late
            outcomes = undecoded_outcomes(instance, self._detector, packets)
            draw_outcomes(
                instance, packets, outcomes, [False] * len(outcomes), [False] * len(packets.chances)
            )
            yield "the outcomes", state.broadcasts.outcomes[state.board[0]["now"]], outcomes
        elif instance.observes_when_silent or has_news(station):
            arrays = broadcast_in(state.broadcasts, state.board[0]["due"] if station.heard else -1)
            broadcast = read_only(Broadcast._make(array.tolist() for array in list[Any](arrays)))
            instance.observe(feedback_of(station, slot, broadcast))

    def _difference(self, problem: str) -> Difference:
        code = getattr(type(self._instances[0]), METHODS[self._phase]).__code__
        fix = "write that step another way, or set compiled = False"
        return Difference(at_line(code.co_filename, code.co_firstlineno, f"{problem}; {fix}"))


def _whole(result: Any) -> int:
    return SILENT if result == SILENT else operator.index(result)


def _agree(compiled: Any, plain: Any) -> bool:
    """Whole numbers must be equal."""
    if np.shape(compiled) != np.shape(plain):
        return False
    if np.array_equal(compiled, plain):
        return True
    return np.asarray(compiled).dtype.kind == "f" and np.allclose(
        compiled, np.asarray(plain, float), equal_nan=True, **_TOLERANCE
    )


def _describe(name: str, compiled: Any, plain: Any) -> str:
    if np.ndim(compiled) and np.shape(compiled) == np.shape(plain):
        index = next(k for k in range(len(compiled)) if not _agree(compiled[k], plain[k]))
        return _describe(f"{name}[{index}]", compiled[index], plain[index])
    return f"{name} is {compiled!s:.40} compiled, and {plain!s:.40} in plain Python"
