"""What a node does with messages depends on its radio and its role. That part is a service."""

import importlib
from collections.abc import Iterable
from typing import Any, Protocol

from nodes.errors import InputError
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.wire.messages import Message, Setup

SERVICES = {
    ("loopback", "stations"): "nodes.radios.loopback:LoopbackStations",
    ("loopback", "ap"): "nodes.radios.loopback:LoopbackAccessPoint",
    ("pluto", "stations"): "nodes.radios.pluto.station:PlutoStation",
    ("pluto", "ap"): "nodes.radios.pluto.access_point:PlutoAccessPoint",
}


class Service(Protocol):
    """Built as `Service(setup, policy, host)`; an access point's `host` has no stations."""

    #: The longest that the node may wait for a message before it calls `poll`.
    poll_interval_s: float

    def details(self) -> dict[str, Any]:
        """Facts for the coordinator and the provenance."""

    def handle(self, message: Message) -> Iterable[Message]:
        """The replies to a message from the coordinator."""

    def poll(self) -> Iterable[Message]:
        """Messages that answer nothing, such as what a stream has brought."""

    def close(self) -> None:
        """Silence and release the radio. Called however the run ends."""


def open_service(setup: Setup, policy: Policy, host: StationHost) -> Service:
    kind = str(setup.radio.get("kind"))
    if (kind, setup.role) not in SERVICES:
        raise InputError(f"this node has no radio of kind {kind!r}")
    module, _, name = SERVICES[kind, setup.role].partition(":")
    service: Service = getattr(importlib.import_module(module), name)(setup, policy, host)
    return service
