"""Reports Numba compilation to the coordinator, which suspends the join time-out meanwhile."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nodes.wire.client import Client
from nodes.wire.hosting import Compiling


@contextmanager
def announcing_compiles(client: Client) -> Iterator[None]:
    """Send `Compiling` as each compilation starts and ends. They nest, and cached code causes none."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            client.send(Compiling(True))

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            client.send(Compiling(self.depth > 0))

    with event.install_listener("numba:compile", Announcer()):
        yield
