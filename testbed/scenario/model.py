"""A checked scenario."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from analysis.link import Link
from nodes.mac.agent import GroupSpec, Network
from nodes.mac.registry import BUILT_IN
from nodes.phy.settings import Modem
from nodes.traffic.sources import MODELS
from nodes.validation import Place
from testbed.scenario.document import Document
from testbed.scenario.overrides import apply_value, keys_that_mattered, plain_copy
from testbed.scenario.radio import RadioSettings
from testbed.scenario.schema import (
    CLASS_KEY,
    FORMAT_VERSION,
    Bound,
    Channel,
    CoordinatorSettings,
    FeedbackSettings,
    NodeEntry,
    changed_keys,
)


class Override(NamedTuple):
    path: str  #: as it was typed, like `aloha.q`
    folder: Path  #: the working folder at the time


@dataclass(frozen=True)
class Source:
    """What a scenario was built from, so that it can be built again with other values."""

    label: str
    name: str
    folder: Path
    document: Document
    build: Callable[["Source"], "Scenario"]  #: checks a source, and makes its scenario
    overridden: Mapping[Place, Override] = field(default_factory=dict)
    mattered: tuple[str, ...] = ()  #: the keys of `radio:` that affected reception before its kind changed

    def with_values(self, values: Mapping[str, Any]) -> "Source":
        if not values:
            return self
        data, overridden, mattered = plain_copy(self.document.value), dict(self.overridden), self.mattered
        folders = dataclasses.replace(self, overridden=overridden).folder_of
        # The kind of radio comes first, so that switching it cannot drop a setting given along with it.
        for path in sorted(values, key=lambda path: path not in ("radio", "radio.kind")):
            radio = data.get("radio")
            place = apply_value(data, path, plain_copy(values[path]), folders)
            overridden[place] = Override(path, Path.cwd())
            if place == ("radio", "kind"):
                mattered = tuple(dict.fromkeys([*mattered, *keys_that_mattered(radio)]))
        document = Document(data, self.document.lines)
        return dataclasses.replace(self, document=document, overridden=overridden, mattered=mattered)

    def override_of(self, place: Place) -> Place | None:
        """The innermost place at or around this one whose value did not come from the file."""
        return next((place[:n] for n in range(len(place), 0, -1) if place[:n] in self.overridden), None)

    def folder_of(self, place: Place) -> Path:
        """Where a relative path starts: in the file's folder, or the working one if it was set there."""
        outer = self.override_of(place)
        return self.overridden[outer].folder if outer else self.folder


@dataclass(frozen=True, eq=False)
class Scenario:
    """Made by `load_scenario`. The fields are the scenario's keys, with defaults filled in."""

    name: str
    slots: int
    warmup: int
    seed: int
    replicas: int
    radio: RadioSettings
    modem: Modem
    link: Link = field(repr=False)
    link_entry: str | dict[str, Any]  #: the link as it is written
    channels: tuple[Channel, ...]
    groups: tuple[GroupSpec, ...]
    levels: int  #: the most power levels that any agent uses
    needs_virtual_packet: bool
    record: str
    fairness_window: int | None
    coordinator: CoordinatorSettings
    expect: Mapping[str, Bound]
    source: Source = field(repr=False)
    longest_frame: int = 0  #: in slots, of any agent that keeps to a frame
    feedback: FeedbackSettings = field(default_factory=lambda: FeedbackSettings.model_validate({}))
    copy_frame: int = 0  #: the frame's slots, if the nodes send copies
    max_late: int = 0  #: the most slots after its transmission at which a packet may be announced
    idle_parameters: Mapping[str, str] = field(default_factory=dict)  #: by path: why it has no effect

    @cached_property
    def names(self) -> list[str]:
        """Node names, by index."""
        return [spec.node_name(member) for spec in self.groups for member in range(spec.count)]

    @cached_property
    def trace_names(self) -> list[str]:
        return [
            f"{spec.node_name(member)}.{name}"
            for spec in self.groups
            for member in range(spec.count)
            for name in spec.trace
        ]

    @property
    def capacities(self) -> tuple[float, ...]:
        return tuple(channel.capacity for channel in self.channels)

    @property
    def receiving_modem(self) -> Modem:
        """The modem, with the virtual packet as strong as a real one of the lowest level unless it is set."""
        if self.modem.virtual_snr_db is not None:
            return self.modem
        return self.modem.model_copy(update={"virtual_snr_db": self.radio.receiver_snr_db})

    @property
    def network(self) -> Network:
        return Network(
            self.groups,
            self.capacities,
            self.link.success,
            self.link.virtual_success,
            self.seed,
            feedback_loss=self.feedback.loss,
            feedback_delay=self.feedback.delay,
            max_late=self.max_late,
            copy_frame=self.copy_frame,
        )

    @cached_property
    def link_follows_seed(self) -> bool:
        """Whether the link, and so the theory, depends on the seed, which draws the path gains."""
        if self.link.sinr is None:
            return False
        return self.radio.propagation(self.names, 0) != self.radio.propagation(self.names, 1)

    @property
    def node_classes(self) -> list[str]:
        """The references of the user's agents and traffic models, which the nodes must load."""
        agents = [spec.mac for spec in self.groups if spec.mac not in BUILT_IN]
        models = [spec.traffic.model for spec in self.groups if spec.traffic]
        return list(dict.fromkeys(agents + [model for model in models if model not in MODELS]))

    def indices(self, name: str) -> list[int]:
        """The nodes that the name of a node or a group stands for; none if it is unknown."""
        return self._indices.get(name, [])

    @cached_property
    def _indices(self) -> dict[str, list[int]]:
        nodes = {name: [index] for index, name in enumerate(self.names)}
        return nodes | {spec.name: list(range(spec.first, spec.first + spec.count)) for spec in self.groups}

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A checked copy with other values, by path: `{"aloha.q": 0.3, "radio": "model"}`."""
        return self.source.build(self.source.with_values(values)) if values else self

    def preferring_one_process(self) -> "Scenario":
        """With `coordinator.processes: 0`, if the radio allows it and no `coordinator` key is set."""
        traits, settings = self.radio.traits, self.coordinator
        if not traits.stations or traits.real_time or changed_keys(settings):
            return self
        return dataclasses.replace(self, coordinator=settings.model_copy(update={"processes": 0}))

    def to_dict(self) -> dict[str, Any]:
        """The scenario with every default spelt out and every path absolute. It loads as the same one."""
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "slots": self.slots,
            "warmup": self.warmup,
            "seed": self.seed,
            "replicas": self.replicas,
            "radio": self.radio.model_dump(mode="json", by_alias=True),
            "modem": self.modem.model_dump(mode="json"),
            "link": self.link_entry,
            "feedback": self.feedback.model_dump(),
            "channels": [channel.model_dump() for channel in self.channels],
            "nodes": [self._entry(spec) for spec in self.groups],
            "record": self.record,
            "fairness_window": self.fairness_window,
            "coordinator": self.coordinator.model_dump(),
            "expect": {key: bound.model_dump(exclude_none=True) for key, bound in self.expect.items()},
        }

    def _entry(self, spec: GroupSpec) -> dict[str, Any]:
        entry = {key: getattr(spec, key) for key in ("name", "mac", *NodeEntry.model_fields)}
        entry["channel"] = None if spec.channel is None else self.channels[spec.channel].name
        if traffic := spec.traffic:
            named = {} if traffic.model in MODELS else {CLASS_KEY: traffic.model}
            entry["arrival"] = named | copy.deepcopy(traffic.parameters)
        entry["trace"] = list(spec.trace)
        return entry | copy.deepcopy(spec.parameters)
