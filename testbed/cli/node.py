"""`testbed node`."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.errors import InputError


def node(
    names: Annotated[
        list[str],
        typer.Argument(metavar="NAME...", help="The nodes or groups to host, or `ap`.", show_default=False),
    ],
    connect: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The coordinator.")
    ] = "tcp://127.0.0.1:5555",
    keys: Annotated[
        Path | None, typer.Option(metavar="DIR", help="This host's folder from `testbed keys`.")
    ] = None,
    allow_agent: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:CLASS", help="An agent to run besides the built-in ones."),
    ] = None,
    uri: Annotated[str | None, typer.Option(help="The Pluto that this node drives.")] = None,
    band: Annotated[
        list[str] | None, typer.Option(metavar="LOW:HIGH", help="A band to send in, like 902MHz:928MHz.")
    ] = None,
    max_tx_gain: Annotated[
        float | None, typer.Option(min=-89.75, max=0, metavar="DB", help="The highest TX gain.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Exit after one run.")] = False,
    wait: Annotated[float, typer.Option(min=0, help="With --once, seconds to wait for the run.")] = 600.0,
) -> None:
    """Start a node by hand. It joins a coordinator, and then serves one run after another."""
    import logging

    from nodes.mac.registry import agent_class
    from nodes.runtime.node import Node
    from nodes.runtime.policy import Policy
    from nodes.wire.security import is_loopback, load_node_keys, split_address
    from testbed.scenario.schema import AP_NAME

    if AP_NAME in names and len(names) > 1:
        raise InputError("the access point needs a process of its own; start `testbed node ap` apart")
    if not is_loopback(split_address(connect)[0]) and keys is None:
        raise InputError(
            f"{connect} is another host, so this node needs --keys; make them with `testbed keys`"
        )
    for mac in allow_agent or ():
        agent_class(mac)
    policy = Policy(tuple(allow_agent or ()), uri, tuple(map(_band, band or ())), max_tx_gain)
    this = Node(
        connect, "ap" if names == [AP_NAME] else "stations", names, policy, keys and load_node_keys(keys)
    )
    logging.getLogger("testbed.node").info("%s: waiting for a run at %s", ", ".join(names), connect)
    if once:
        return this.serve_once(wait)
    try:
        this.serve_forever()
    except KeyboardInterrupt:  # the normal way to end a service
        return


def _band(text: str) -> tuple[float, float]:
    from testbed.scenario.units import parse_hertz

    try:
        low, high = map(parse_hertz, text.split(":"))
    except ValueError:
        low = high = 0.0
    if not 0 < low < high:
        raise InputError(f"cannot read the band {text!r}; write LOW:HIGH, like 902MHz:928MHz")
    return low, high
