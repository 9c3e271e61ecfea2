"""From the entries of `nodes` to checked groups."""

import numbers
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from analysis.hooks import ask, is_field
from nodes.errors import InputError
from nodes.mac.agent import MAX_LEVELS, Agent, GroupSpec
from nodes.mac.parameters import (
    describe_refusal,
    parameter_model,
)
from nodes.mac.registry import BUILT_IN, OTHER_NAMES, agent_class
from nodes.runtime.limits import MAX_NODES, MAX_TRACES
from nodes.validation import Place, PlacedError, choices_hint, validate
from testbed.scenario.arrivals import build_traffic
from testbed.scenario.classes import check_class
from testbed.scenario.references import Folders, class_reference
from testbed.scenario.schema import AP_NAME, NodeEntry, as_block, changed_keys, keyword

_COMMON_KEYS = list(NodeEntry.model_fields)
#: The keys of the first release. No key is ever added: any other goes to an agent that has such a parameter.
_RESERVED_KEYS = frozenset({"mac", "name", "count", "channel", "arrival", "buffer", "join", "leave", "trace"})


def build_groups(
    entries: list[dict[str, Any]], channels: list[str], folders: Folders
) -> list[tuple[GroupSpec, Agent]]:
    """Each entry's group, with a sample of its agent that is not set up."""
    built: list[tuple[GroupSpec, Agent]] = []
    taken: set[str] = set()
    first = traces = 0
    for position, entry in enumerate(entries):
        place = ("nodes", position)
        spec, agent = _build_group(entry, first, channels, folders, place)
        first += spec.count
        traces += spec.count * len(spec.trace)
        if first > MAX_NODES:
            raise PlacedError(place, f"more than {MAX_NODES} nodes in all")
        if traces > MAX_TRACES:
            raise PlacedError(
                (*place, "trace"), f"more than {MAX_TRACES} traced values; trace a smaller group"
            )
        names = {spec.name, *map(spec.node_name, range(spec.count))}
        if spec.name == AP_NAME:
            raise PlacedError((*place, "name"), f"{AP_NAME} is the access point's name; choose another")
        if clash := names & taken:
            raise PlacedError((*place, "name"), f"two nodes are named {min(clash)}; give each its own name")
        taken |= names
        built.append((spec, agent))
    return built


def _build_group(
    entry: dict[str, Any], first: int, channels: list[str], folders: Folders, place: Place
) -> tuple[GroupSpec, Agent]:
    if "mac" not in entry:
        if misspelt := next((key for key in entry if keyword(key) in ("mac", "protocol", "type")), None):
            raise PlacedError((*place, misspelt), "unknown key; did you mean mac?")
        raise PlacedError(place, f"mac is missing; add one of: {', '.join(BUILT_IN)}")
    common = validate(NodeEntry, {"mac": entry["mac"]}, place)
    try:
        mac = _resolve_mac(common.mac, folders((*place, "mac")))
        cls = agent_class(mac)
        if clash := _RESERVED_KEYS.intersection(parameter_model(cls).model_fields):
            raise InputError(
                f"the parameter {min(clash)} of {cls.__name__} is a key of every node; rename it"
            )
    except InputError as error:
        raise PlacedError((*place, "mac"), str(error)) from error
    keys = [key for key in _COMMON_KEYS if key not in parameter_model(cls).model_fields]
    given = {key: value for key, value in entry.items() if key not in keys}
    shared = {key: entry[key] for key in keys if key in entry}
    block = as_block(entry.get("arrival"))
    rate, traffic = None, None
    if isinstance(block, dict):
        rate, traffic = build_traffic(block, (*place, "arrival"), folders)
        del shared["arrival"]
    common = validate(NodeEntry, shared, place)
    if traffic:
        common = common.model_copy(update={"arrival": rate})
    agent, parameters, files = check_class(cls, given, place, folders, _COMMON_KEYS)
    _check_entry(common, agent, channels, place)
    spec = GroupSpec(
        name=common.name or mac.rpartition(":")[2],
        mac=mac,
        parameters=parameters,
        first=first,
        count=common.count,
        channel=None if common.channel is None else channels.index(common.channel),
        arrival=common.arrival,
        buffer=common.buffer,
        join=common.join,
        leave=common.leave,
        trace=tuple(dict.fromkeys(common.trace)),
        files=files,
        traffic=traffic,
        deadline=common.deadline,
    )
    return spec, agent


def idle_parameters(groups: Sequence[GroupSpec], agents: Sequence[Agent]) -> dict[str, str]:
    """By path, why a parameter that differs from its default has no effect."""
    return {
        f"{spec.name}.{key}": why
        for spec, agent in zip(groups, agents, strict=True)
        for key, why in ask(agent, "without_effect").items()
        if key in changed_keys(validate(parameter_model(type(agent)), spec.parameters))
    }


def _resolve_mac(mac: str, folder: Path) -> str:
    if ":" not in mac:
        if keyword(mac) not in BUILT_IN:
            hint = (
                "add :ClassName" if mac.endswith(".py") else choices_hint(keyword(mac), BUILT_IN, OTHER_NAMES)
            )
            raise InputError(f"unknown protocol {mac!r:.60}; {hint}")
        return str(keyword(mac))
    return class_reference(mac, folder)


def _check_entry(entry: NodeEntry, agent: Agent, channels: list[str], place: Place) -> None:
    if entry.channel is not None and entry.channel not in channels:
        hint = choices_hint(entry.channel, channels)
        raise PlacedError((*place, "channel"), f"no channel is named {entry.channel}; {hint}")
    if entry.leave is not None and entry.leave <= entry.join:
        raise PlacedError((*place, "leave"), f"{entry.leave} is not after join, {entry.join}; make it later")
    if entry.arrival is None and entry.buffer != 1:
        raise PlacedError((*place, "buffer"), "a saturated node has no buffer; add arrival, or remove buffer")
    if entry.arrival is None and entry.deadline is not None:
        raise PlacedError(
            (*place, "deadline"), "a saturated node has no deadline; add arrival, or remove deadline"
        )
    try:
        levels, _ = agent.power_levels(), agent.needs_virtual_packet()
    except Exception as error:
        raise PlacedError(place, describe_refusal(error)) from error
    if not isinstance(levels, int) or not 1 <= levels <= MAX_LEVELS:
        raise PlacedError(place, f"{levels!r} power levels; use 1 to {MAX_LEVELS}")
    for name in entry.trace:
        traceable = [key for key in dir(agent) if _is_number(agent, key)]
        if name not in traceable:
            raise PlacedError(
                (*place, "trace"), f"{name} is no numeric field; {choices_hint(name, traceable)}"
            )


def _is_number(agent: Agent, key: str) -> bool:
    is_own = key not in Agent._reserved and (key in vars(agent) or is_field(type(agent), key))
    if key.startswith("_") or (hasattr(Agent, key) and not is_own):
        return False
    return isinstance(vars(agent).get(key, getattr(type(agent), key, None)), numbers.Real)
