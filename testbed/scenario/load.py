"""Loading a scenario, and checking all of it before anything starts."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from analysis.hooks import ask, trait
from analysis.link import Site
from nodes.errors import InputError
from nodes.phy.settings import Modem
from nodes.runtime.limits import MAX_LATE, MAX_REMEMBERED, MAX_STATIONS, remembered
from nodes.runtime.radios import DEFAULT_RADIO, RADIOS
from nodes.validation import Place, PlacedError, choices_hint, validate
from nodes.wire.codec import one_line
from nodes.wire.security import is_loopback, split_address
from testbed.examples import example_names, example_path
from testbed.scenario import schema
from testbed.scenario.copies import with_cancellation
from testbed.scenario.document import Document, parse_document
from testbed.scenario.groups import build_groups, idle_parameters
from testbed.scenario.links import build_link, with_virtual_table
from testbed.scenario.model import Scenario, Source
from testbed.scenario.notes import announce, notes_on, warn_of_unmeasured_levels
from testbed.scenario.overrides import plain_copy
from testbed.scenario.radio import RadioSettings, settings_class
from testbed.scenario.text import decode_text, locate, read_bytes
from testbed.scenario.traces import with_traces

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]

_OPTIONAL_BLOCKS = ("radio", "modem", "feedback", "coordinator", "expect")


def load_scenario(scenario: ScenarioLike, values: Mapping[str, Any] | None = None) -> Scenario:
    """A file, the name of a bundled example or a dict, with `values` changed by path.

    Raises InputError with the file, the line and the fix. Warns of settings that are dropped or have no
    effect.
    """
    if isinstance(scenario, Scenario):
        return announce(scenario.with_values(values), notes_on(scenario)) if values else scenario
    return announce(_checked(_open(scenario).with_values(values or {})))


def _checked(source: Source) -> Scenario:
    try:
        return _build(source)
    except PlacedError as error:
        raise InputError(_describe(error, source)) from None


def _open(scenario: str | os.PathLike[str] | Mapping[str, Any]) -> Source:
    if isinstance(scenario, Mapping):
        return Source("scenario", "scenario", Path.cwd(), Document(plain_copy(scenario)), _checked)
    label = os.fspath(scenario)
    path = Path(label)
    if not os.path.exists(label) or (os.path.isdir(label) and label in example_names()):
        if schema.keyword(label) not in example_names():
            hint = choices_hint(label, example_names())
            hint = hint if hint.endswith("?") else "`testbed examples` lists them"
            raise InputError(f"{label} is neither a file nor a bundled example; {hint}")
        path = example_path(schema.keyword(label))
    document = parse_document(decode_text(read_bytes(path), label), label)
    if not isinstance(document.value, dict):
        problem = "is empty" if document.value is None else "is not a block of `key: value` lines"
        raise InputError(
            f"{label}, line 1: the file {problem}; `testbed examples tdma-aloha` shows a scenario"
        )
    name = "".join(filter(str.isprintable, path.stem)).strip()[:64] or "scenario"
    return Source(label, name, path.resolve().parent, document, _checked)


def _describe(error: PlacedError, source: Source) -> str:
    place = error.place
    if outer := source.override_of(place):
        where = f"{source.label}: the value set for {source.overridden[outer].path}"
        place = place[len(outer) :]
    else:
        line = source.document.line_of(place)
        where = source.label + (f", line {line}" if line else "")
    words = "".join(f"[{part}]" if isinstance(part, int) else f".{part:.60}" for part in place)
    return one_line(": ".join(filter(None, [where, words.removeprefix("."), error.problem])))


@contextmanager
def _at(*place: str | int) -> Iterator[None]:
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        raise _placed(place, str(error)) from error


def _placed(place: Place, problem: str) -> PlacedError:
    """A radio's own checks start their messages with the key, as in `radio.cfos: ...`."""
    if match := re.match(rf"{place[0]}\.(\w+): ", problem):
        return PlacedError((place[0], match[1]), problem[match.end() :])
    return PlacedError(place, problem)


def _build(source: Source) -> Scenario:
    # A block whose lines are all commented out is as good as absent.
    data = {k: v for k, v in source.document.value.items() if v is not None or k not in _OPTIONAL_BLOCKS}
    version = data.get("format_version")
    if isinstance(version, int) and version > schema.FORMAT_VERSION:
        raise PlacedError(
            ("format_version",), f"format {version} is newer than this release; upgrade sdr-testbed"
        )
    file = validate(schema.ScenarioFile, data)
    channels = [channel.name for channel in file.channels]
    for position, name in enumerate(channels):
        if name in channels[:position]:
            raise PlacedError(("channels", position), f"two channels are named {name}; rename one")
    built = build_groups(file.nodes, channels, source.folder_of)
    groups, agents = with_traces([spec for spec, _ in built]), [agent for _, agent in built]
    names = [spec.node_name(member) for spec in groups for member in range(spec.count)]
    site = Site(names, len(channels), max(agent.power_levels() for agent in agents))
    radio, modem = _radio(file.radio, source), validate(Modem, file.modem, ("modem",))
    with _at("radio"):
        radio.check(modem, names, site.levels, len(channels))
    link, link_entry = build_link(file.link, site, radio, modem, file.seed, source.folder_of)
    frames = [(int(ask(agent, "frame_slots")), trait(type(agent), "sends_copies")) for agent in agents]
    copy_frame = max(frame if sends_copies else 0 for frame, sends_copies in frames)
    coordinator = file.coordinator
    if coordinator.keys:
        with _at("coordinator", "keys"):
            keys = locate(coordinator.keys, source.folder_of(("coordinator", "keys")))
        coordinator = coordinator.model_copy(update={"keys": str(keys)})
    scenario = Scenario(
        name=file.name or source.name,
        slots=file.slots,
        warmup=file.warmup,
        seed=file.seed,
        replicas=file.replicas,
        radio=radio,
        modem=modem,
        link=with_virtual_table(link, agents),
        link_entry=link_entry,
        channels=tuple(file.channels),
        groups=tuple(groups),
        levels=site.levels,
        needs_virtual_packet=any(agent.needs_virtual_packet() for agent in agents),
        longest_frame=max(frame for frame, _ in frames),
        feedback=file.feedback,
        copy_frame=copy_frame,
        max_late=max(link.max_late, copy_frame),
        idle_parameters=idle_parameters(groups, agents),
        record=file.record,
        fairness_window=file.fairness_window,
        coordinator=coordinator,
        expect=file.expect,
        source=source,
    )
    scenario = with_cancellation(scenario, agents, site)
    _check_sizes(scenario)
    _check_coordinator(scenario)
    warn_of_unmeasured_levels(scenario)
    return scenario


def _radio(entry: Any, source: Source) -> RadioSettings:
    settings = _with_absolute_files(entry, source, ("radio",)) if isinstance(entry, dict) else {"kind": entry}
    kind = schema.keyword(settings.get("kind", DEFAULT_RADIO))
    if not isinstance(kind, str) or kind not in RADIOS:
        raise PlacedError(("radio", "kind"), f"unknown radio {kind!r}; {choices_hint(str(kind), RADIOS)}")
    return validate(settings_class(kind), settings | {"kind": kind}, ("radio",))


def _with_absolute_files(value: Any, source: Source, place: Place) -> Any:
    if isinstance(value, dict):
        return {key: _with_absolute_files(item, source, (*place, key)) for key, item in value.items()}
    if place[-2:] == ("interferer", "file") and isinstance(value, str):
        with _at(*place):
            return str(locate(value, source.folder_of(place)))
    return value


def _check_sizes(scenario: Scenario) -> None:
    if scenario.warmup >= scenario.slots:
        raise PlacedError(
            ("warmup",), f"{scenario.warmup} leaves none of the {scenario.slots} slots; lower it"
        )
    if len(scenario.names) * scenario.replicas > MAX_STATIONS:
        raise PlacedError(("replicas",), f"nodes times replicas is over the limit of {MAX_STATIONS}")
    if scenario.max_late > MAX_LATE:
        raise PlacedError(
            ("nodes" if scenario.copy_frame else "link",),
            f"a packet could be delivered {scenario.max_late} slots late; the limit is {MAX_LATE}",
        )
    if remembered(scenario.network, scenario.replicas) > MAX_REMEMBERED:
        raise PlacedError(
            ("feedback", "delay") if scenario.feedback.delay else ("replicas",),
            f"nodes times replicas times the slots until an ACK is over the limit of {MAX_REMEMBERED}",
        )
    if sum(spec.count * spec.buffer for spec in scenario.groups) > schema.MAX_BUFFERED_PACKETS:
        raise PlacedError(
            ("nodes",), f"all buffers hold over the limit of {schema.MAX_BUFFERED_PACKETS} packets"
        )


def _check_coordinator(scenario: Scenario) -> None:
    settings = scenario.coordinator
    with _at("coordinator", "listen"):
        host, port = split_address(settings.listen)
        if not is_loopback(host) and not settings.keys:
            raise InputError(
                f"other hosts can reach {host}, so it needs keys; run `testbed keys` and set coordinator.keys"
            )
    with _at("coordinator", "external"):
        for name in settings.external:
            if name != schema.AP_NAME and not scenario.indices(name):
                raise InputError(
                    f"no node is named {name}; {choices_hint(name, [schema.AP_NAME, *scenario.names])}"
                )
        if settings.external and port == 0:
            raise InputError("nodes started by hand need a known port; set listen: tcp://127.0.0.1:5555")
    traits = scenario.radio.traits
    if settings.external and settings.processes == 0 and traits.stations and not traits.real_time:
        raise PlacedError(
            ("coordinator", "processes"),
            "0 runs every node in this process, so none can be external; use 1 or more",
        )
