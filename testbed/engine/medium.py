"""What the slot loop needs from a radio."""

from collections.abc import Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from nodes.slot.broadcast import Broadcast
from testbed.results.block import Block
from testbed.results.slots import SlotResult

if TYPE_CHECKING:
    from nodes.runtime.host import AgentMetrics, StationHost
    from testbed.engine.coordinator.hub import Hub


class BlockSource(Protocol):
    """A radio that runs a whole scenario by itself, which is faster than being asked slot by slot."""

    details: dict[str, Any]  #: as from `Medium.details`

    @property
    def artifacts(self) -> dict[str, bytes]:
        """The agents' files, as of the last block."""

    def metrics(self) -> "AgentMetrics":
        """The agents' own numbers, after the last block."""

    def blocks(self, until: Sequence[int] | None = None) -> Generator[Block, None, None]:
        """The slots that are left, or those before each replica's entry of `until`. Close it when done."""


class Medium(Protocol):
    """A radio, seen from the coordinator. A replica has at most `feedback.delay` + 1 slots in flight."""

    #: How many slots may be in flight at once.
    depth: int

    @property
    def hosts(self) -> "StationHost | Hub":
        """Where the stations are: in this process, or in nodes."""

    def begin(self, replica: int, slot: int, previous: Broadcast | None, forced: Mapping[int, int]) -> None:
        """Start a slot. `previous` is the feedback that is now due; `forced` overrides nodes' actions."""

    def finish(self) -> SlotResult:
        """Wait, for a bounded time, for the oldest slot in flight."""

    def artifacts(self) -> dict[str, bytes]:
        """End the run in good order, and return the agents' files by name."""

    def details(self) -> dict[str, Any]:
        """Facts for the run's provenance, such as device serials. JSON values only."""

    def close(self) -> None:
        """Release everything, whatever state the run is in."""
