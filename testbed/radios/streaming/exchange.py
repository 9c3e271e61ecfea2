"""Requests to streaming nodes, and their answers by ticket. Many can be outstanding at once."""

import itertools
from collections.abc import Iterable
from typing import Any, TypeVar

from nodes.wire.messages import Message
from nodes.wire.streaming import Clock, Found, Received, Sounded, Transmitted
from testbed.engine.coordinator.hub import Hub, Lost
from testbed.engine.coordinator.server import Peer

Answer = TypeVar("Answer", bound=Message)


class Exchange:
    def __init__(self, hub: Hub, timeout_s: float) -> None:
        self.hub = hub
        #: The latest network time that the access point has reported.
        self.now = 0
        self.tickets = itertools.count()
        self._timeout_s = timeout_s
        self._expected: dict[tuple[Peer, int], type[Message]] = {}
        self._answers: dict[tuple[Peer, int], Any] = {}

    def post(self, peer: Peer, request: Any, answer: type[Message]) -> None:
        if peer is self.hub.ap or peer in self.hub.stations:
            self._expected[peer, request.ticket] = answer
            self.hub.send(peer, request)

    def ask(self, peer: Peer, request: Any, answer: type[Answer]) -> Answer | None:
        self.post(peer, request, answer)
        return self.take(peer, request.ticket)

    def take(self, peer: Peer, ticket: int) -> Any:
        """Wait for an answer. None if the peer was lost first."""
        self._wait([(peer, ticket)])
        return self._answers.pop((peer, ticket), None)

    def drain(self) -> None:
        """Wait until nothing is unanswered. The answers are kept for `take`."""
        self._wait(list(self._expected))

    def catch_up(self) -> None:
        while self._receive(0):
            pass

    def _wait(self, keys: Iterable[tuple[Peer, int]]) -> None:
        for key in keys:
            deadline = self.hub.clock_s + self._timeout_s
            while key in self._expected:
                if not self._receive(1.0) and self.hub.clock_s > deadline:
                    self.hub.lose(
                        key[0], f"gave no answer in {self._timeout_s:g} s (coordinator.step_timeout)"
                    )

    def _receive(self, wait_s: float) -> bool:
        event = self.hub.receive(wait_s)
        if event is None:
            return False
        peer, message = event
        if isinstance(message, Lost):
            self._expected = {key: kind for key, kind in self._expected.items() if key[0] is not peer}
        elif isinstance(message, Clock | Found | Received | Sounded | Transmitted):
            key = (peer, message.ticket)
            if self._expected.get(key) is type(message):
                del self._expected[key]
                self._answers[key] = message
                if isinstance(message, Clock | Received):
                    self.now = message.now
        return True
