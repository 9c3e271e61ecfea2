"""What the slot loop needs from a radio."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from nodes.wire.messages import Broadcast, Heard, Report


@dataclass(slots=True)
class SlotResult:
    """One slot of one replica: what the stations did, and what the access point made of it."""

    replica: int
    slot: int
    reports: list[Report]  #: one from each station process
    heard: Heard | None  #: may be None in a void slot
    void: str | None = None  #: why the slot does not count; it is then sent again
    missing: list[int] = field(default_factory=list)  #: nodes whose process was away
    samples: bytes | None = None  #: interleaved little-endian int16 I and Q, when recording


class Medium(Protocol):
    """A radio, seen from the coordinator. A replica never has two slots in flight."""

    #: How many slots may be in flight at once.
    depth: int

    def begin(self, replica: int, slot: int, previous: Broadcast | None, forced: Mapping[int, int]) -> None:
        """Start a slot. `previous` is the feedback for the slot before; `forced` overrides nodes' actions."""

    def finish(self) -> SlotResult:
        """Wait, for a bounded time, for the oldest slot in flight."""

    def artifacts(self) -> dict[str, bytes]:
        """End the run in good order, and return the agents' files by name."""

    def details(self) -> dict[str, Any]:
        """Facts for the run's provenance, such as device serials. JSON values only."""

    def close(self) -> None:
        """Release everything, whatever state the run is in."""
