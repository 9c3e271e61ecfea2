"""The `Service` protocol: a node's message handler for one kind of radio and one role."""

from collections.abc import Iterable
from typing import Any, Protocol

from nodes.errors import InputError
from nodes.references import resolve
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.runtime.radios import RADIOS, Radio
from nodes.wire.messages import Message, Setup


class Service(Protocol):
    """Built as `Service(setup, policy, host)`; an access point's `host` has no stations."""

    #: The longest that the node may wait for a message before it calls `poll`.
    poll_interval_s: float

    def details(self) -> dict[str, Any]:
        """Metadata for the coordinator and the provenance, such as a device's serial number."""

    def handle(self, message: Message) -> Iterable[Message]:
        """The replies to a message from the coordinator."""

    def poll(self) -> Iterable[Message]:
        """Unsolicited messages, such as results from the receive stream."""

    def close(self) -> None:
        """Stop transmitting and release the radio. Called however the run ends."""


def radio_of(setup: Setup) -> Radio:
    kind = str(setup.radio.get("kind"))
    if kind not in RADIOS or RADIOS[kind].stations is None:
        raise InputError(f"this node has no radio of kind {kind!r}")
    return RADIOS[kind]


def open_service(setup: Setup, policy: Policy, host: StationHost) -> Service:
    radio = radio_of(setup)
    reference = radio.access_point if setup.role == "ap" else radio.stations
    service: Service = resolve(str(reference))(setup, policy, host)
    return service
