"""A node process's main loop: connect to a coordinator, serve its run, and wait for the next."""

import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Literal

from nodes.errors import InputError, RunError
from nodes.runtime.compile_notice import announcing_compiles
from nodes.runtime.host import StationHost
from nodes.runtime.limits import check_setup
from nodes.runtime.policy import Policy
from nodes.runtime.replies import replies
from nodes.runtime.service import Service, open_service, radio_of
from nodes.runtime.signals import raise_if_signalled
from nodes.wire.client import Client, HandshakeError
from nodes.wire.codec import one_line
from nodes.wire.messages import (
    Failure,
    Hello,
    Leave,
    Ready,
    Setup,
    Stop,
)
from nodes.wire.security import NodeKeys, is_loopback, split_address

log = logging.getLogger("testbed.node")

_HELLO_TIMEOUT_S = 10.0
_RETRY_S = 0.3
#: A single handshake can fail merely because the coordinator is shutting down.
_HANDSHAKE_TRIES = 3


@dataclass(frozen=True)
class Node:
    address: str
    role: Literal["stations", "ap"]
    names: list[str] = field(default_factory=list)
    policy: Policy = field(default_factory=Policy)
    keys: NodeKeys | None = None
    token: str = ""  #: from the coordinator that started this node

    def check(self) -> None:
        """Raise InputError for a bad address or policy at start-up, before any run begins."""
        host, port = split_address(self.address)
        if port == 0 or host == "0.0.0.0":
            raise InputError(f"cannot connect to {self.address}; give the coordinator's own address and port")
        if not is_loopback(host) and self.keys is None:
            raise InputError(
                f"{host} is another host, so this node needs --keys; make them with `testbed keys`"
            )
        self.policy.check()

    def serve_forever(self) -> None:
        """Serve one run after another. A run that fails or refuses this node is only logged."""
        last_refusal = ""
        while True:
            try:
                self.serve_once()
                last_refusal = ""
                log.info("the run ended; waiting for the next")
            except RunError as error:
                last_refusal = ""
                log.warning("%s; waiting for the next run", error)
            except InputError as error:
                if str(error) != last_refusal:
                    log.warning("%s; waiting for the next run", error)
                last_refusal = str(error)
                time.sleep(1.0)
            time.sleep(_RETRY_S)

    def serve_once(self, wait_s: float = math.inf) -> None:
        """Serve one run, waiting up to `wait_s` to join it. Raises unless it ends normally."""
        deadline = time.monotonic() + wait_s
        problem = f"no coordinator answered at {self.address} within {wait_s:g} s"
        failed_handshakes = 0
        while time.monotonic() < deadline:
            client = Client(self.address, self.keys)
            try:
                answer = self._send_hello(client, deadline)
                if isinstance(answer, Setup):
                    return self._serve(client, answer)
                if answer is not None:
                    problem = self._handle_refusal(answer, problem)
                failed_handshakes = 0
            except HandshakeError as error:
                problem, failed_handshakes = str(error), failed_handshakes + 1
                if failed_handshakes == _HANDSHAKE_TRIES:
                    raise
            finally:
                client.close()
            time.sleep(_RETRY_S)
        raise RunError(problem)

    def _send_hello(self, client: Client, deadline: float) -> Setup | Stop | None:
        raise_if_signalled()
        while not client.wait_for_handshake(0.1):
            raise_if_signalled()
            if time.monotonic() >= deadline:
                return None
        client.send(Hello(self.role, self.names, self.token))
        while client.silence_s < _HELLO_TIMEOUT_S and time.monotonic() < deadline:
            if isinstance(answer := client.receive(0.05), Setup | Stop):
                return answer
        return None

    def _handle_refusal(self, refusal: Stop, last_problem: str) -> str:
        """Describe the refusal. Raises InputError if a retry cannot succeed."""
        problem = f"the coordinator refused this node: {one_line(refusal.reason) or 'its run is over'}"
        if refusal.reason and not refusal.retry:
            raise InputError(problem)
        if problem != last_problem:
            log.info("%s; asking again", problem)
        return problem

    def _serve(self, client: Client, setup: Setup) -> None:
        try:
            try:
                problem = self._run(client, setup)
            finally:
                raise_if_signalled()
        except Exception as error:
            known = isinstance(error, InputError | RunError)
            reason = one_line(str(error) if known else f"{type(error).__name__}: {error}")
            log.debug("the node failed", exc_info=True)
            client.send(Failure(reason, isinstance(error, InputError)))
            client.flush(2.0)
            raise (InputError if isinstance(error, InputError) else RunError)(reason) from error
        except BaseException:
            client.send(Leave("was stopped on its host"))
            raise
        if problem:
            raise RunError(problem)

    def _run(self, client: Client, setup: Setup) -> str:
        check_setup(setup, self.role, self.names)
        network = self.policy.permit(setup.network, setup.nodes)
        host = StationHost(network, setup.nodes, setup.replicas, self.policy.resolve)
        # A child process with no transmitter to switch off needs no time-out, since it exits when its
        # coordinator does. So it survives a coordinator that is suspended with Ctrl-Z.
        no_timeout = self.policy.launched and not radio_of(setup).real_time
        with announcing_compiles(client) if setup.role == "ap" else nullcontext():  # stations load no Numba
            service = open_service(setup, self.policy, host)
        try:
            client.send(Ready(service.details()))
            log.info("joined the run at %s", self.address)
            return _message_loop(client, service, host, math.inf if no_timeout else setup.timeout_s)
        finally:
            with ThreadPoolExecutor(1) as pool:  # in a thread, where no signal can interrupt it
                pool.submit(service.close).result()


def _message_loop(client: Client, service: Service, host: StationHost, timeout_s: float) -> str:
    """Answer messages until the run ends. Returns what went wrong, if anything did."""
    while client.silence_s < timeout_s:
        raise_if_signalled()
        message = client.receive(service.poll_interval_s)
        if isinstance(message, Stop):
            client.send(Leave("was told to stop"))
            return message.reason and f"the coordinator disconnected this node: {one_line(message.reason)}"
        if message is not None:
            for reply in replies(message, service, host):
                client.send(reply)
        for event in service.poll():
            client.send(event)
    client.send(Leave(f"heard nothing from the coordinator for {timeout_s:g} s"))
    return f"the coordinator has been silent for {timeout_s:g} s"
