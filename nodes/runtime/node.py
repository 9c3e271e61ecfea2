"""A node's life: find a coordinator, serve its run, and wait for the next."""

import logging
import time
from dataclasses import dataclass, field
from typing import Literal

from nodes.errors import InputError, RunError
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.runtime.service import Service, open_service
from nodes.wire.client import Client
from nodes.wire.messages import Artifact, Collect, Collected, Failure, Hello, Ready, Setup, Stop
from nodes.wire.security import NodeKeys

log = logging.getLogger("testbed.node")

_ANSWER_TIMEOUT_S = 10.0
#: A coordinator chooses the silence that ends a run, but cannot make it endless.
LONGEST_SILENCE_S = 120.0


@dataclass(frozen=True)
class Node:
    address: str
    role: Literal["stations", "ap"]
    names: list[str] = field(default_factory=list)
    policy: Policy = field(default_factory=Policy)
    keys: NodeKeys | None = None

    def serve_forever(self) -> None:
        """Serve one run after another, and outlive whatever ends each."""
        last_problem = ""
        while True:
            try:
                self.serve_once()
                last_problem = ""
                log.info("the run ended; waiting for the next")
            except (InputError, RunError) as error:
                if str(error) != last_problem:
                    log.warning("%s; waiting for a run", error)
                last_problem = str(error)
            time.sleep(1.0)

    def serve_once(self, wait_s: float = float("inf")) -> None:
        """Serve one run, waiting up to `wait_s` for it to open. Raises unless it ends well."""
        deadline = time.monotonic() + wait_s
        problem = f"no coordinator answered at {self.address}"
        while time.monotonic() < deadline:
            client = Client(self.address, self.keys)
            try:
                answer = self._greet(client, deadline)
                if isinstance(answer, Setup):
                    return self._serve(client, answer)
            finally:
                client.close()
            if answer is not None:
                problem = f"the coordinator refused this node: {answer.reason or 'its run is over'}"
                if answer.reason and not answer.retry:
                    raise InputError(problem)
                time.sleep(0.5)
        raise RunError(problem)

    def _greet(self, client: Client, deadline: float) -> Setup | Stop | None:
        while not client.connected(0.1):
            if time.monotonic() >= deadline:
                return None
        client.send(Hello(self.role, self.names))
        deadline = min(deadline, time.monotonic() + _ANSWER_TIMEOUT_S)
        while time.monotonic() < deadline:
            if isinstance(answer := client.receive(0.05), Setup | Stop):
                return answer
        return None

    def _serve(self, client: Client, setup: Setup) -> None:
        try:
            if setup.role != self.role:
                raise InputError(f"this node was started as {self.role}, not as {setup.role}")
            host = StationHost(setup.network, setup.nodes, setup.replicas, self.policy.resolve)
            service = open_service(setup, self.policy, host)
            try:
                client.send(Ready(service.details()))
                log.info("joined the run at %s", self.address)
                ending = _converse(client, service, host, min(setup.timeout_s, LONGEST_SILENCE_S))
            finally:
                service.close()
        except Exception as error:
            known = isinstance(error, InputError | RunError)
            reason = str(error) if known else f"{type(error).__name__}: {error}"
            log.debug("the node failed", exc_info=True)
            client.send(Failure(reason, isinstance(error, InputError)))
            client.flush(2.0)
            if known:
                raise
            raise RunError(reason) from error
        if ending:
            raise RunError(ending)


def _converse(client: Client, service: Service, host: StationHost, timeout_s: float) -> str:
    """Answer messages until the run ends. Returns what went wrong, if anything did."""
    while client.silence_s < timeout_s:
        message = client.receive(service.poll_interval_s)
        if isinstance(message, Stop):
            return message.reason and f"the coordinator stopped this node: {message.reason}"
        if isinstance(message, Collect):
            for name, content in host.artifacts().items():
                client.send(Artifact(name, content))
            client.send(Collected())
        elif message is not None:
            for reply in service.handle(message):
                client.send(reply)
        for news in service.poll():
            client.send(news)
    return f"the coordinator has been silent for {timeout_s:g} s"
