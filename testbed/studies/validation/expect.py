"""A scenario's `expect:` block: bounds on the values of a run's summary."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any

from analysis.hooks import overrides
from nodes.errors import InputError
from nodes.mac.registry import agent_class
from nodes.validation import choices_hint
from testbed.results.agent_metrics import PREFIX
from testbed.results.metrics import Scope, metrics
from testbed.scenario.model import Scenario

_SLOT_COUNTS = ("slots", "measured_slots", "void_slots", "missing_slots")
_LACKING = {
    "queues": "all nodes are saturated, so it has no value; give a node an arrival",
    "deadlines": "no packet can expire, so it has no value; give a node a deadline",
}


@dataclass(frozen=True)
class Expectation:
    path: str
    value: float | None
    min: float | None
    max: float | None
    #: The receiver's counts have no meaning on the model radio, which must still be able to run the scenario.
    applies: bool = True

    @property
    def met(self) -> bool:
        if self.value is None:
            return not self.applies
        slack = 1e-12 * abs(self.value)  # a group's sum may be off by a rounding
        return (self.min is None or self.value + slack >= self.min) and (
            self.max is None or self.value - slack <= self.max
        )

    def __str__(self) -> str:
        if not self.applies:
            return f"{self.path} is not measured on the model radio"
        limits = [
            f"at {word} {x:g}" for word, x in (("least", self.min), ("most", self.max)) if x is not None
        ]
        found = "has no value" if self.value is None else f"is {self.value:.6g}"
        return f"{self.path} {found}, expected {' and '.join(limits)}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"met": self.met}


def check_paths(scenario: Scenario) -> None:
    """Raise InputError for a path that no run of the scenario could give a value."""
    for path in scenario.expect:
        try:
            _locate(scenario, path)
        except InputError as error:
            line = scenario.source.document.line_of(("expect", path))
            where = scenario.source.label + (f", line {line}" if line else "")
            raise InputError(f"{where}: expect {path}: {error}") from None


def check_expectations(scenario: Scenario, summary: dict[str, Any]) -> list[Expectation]:
    """Each bound of the scenario, with the value that a run's summary has for it."""
    found = []
    for path, bound in scenario.expect.items():
        scope, positions, key = _locate(scenario, path)
        entries = {
            "network": [summary],
            "node": summary["nodes"],
            "channel": summary["channels"],
            "receiver": [summary["receiver"] or {}],
        }[scope]
        if key.startswith(PREFIX):
            given = (entries[at].get("metrics", {}).get(key.removeprefix(PREFIX)) for at in positions)
            own = [value for value in given if value is not None]
            found.append(Expectation(path, fmean(own) if own else None, bound.min, bound.max))
            continue
        values = [entries[at].get(key) for at in positions]
        applies = key in _SLOT_COUNTS or metrics(scope)[key].applies(scenario)
        found.append(
            Expectation(path, None if None in values else sum(values), bound.min, bound.max, applies)
        )
    return found


def _locate(scenario: Scenario, path: str) -> tuple[Scope, list[int], str]:
    """The scope, the entries of it to add up, and their key."""
    if own := _locate_agents_own(scenario, path):
        return own
    owner, _, key = path.rpartition(".")
    channels = {f"channels.{channel.name}": position for position, channel in enumerate(scenario.channels)}
    if not owner:
        _require(key, [*metrics(), *_SLOT_COUNTS])
        if (metric := metrics().get(key)) and metric.needs in _LACKING and not metric.applies(scenario):
            raise InputError(_LACKING[metric.needs])
        return "network", [0], key
    if owner == "receiver" and not (scenario.indices(owner) and key in metrics("node")):
        _require(key, metrics("receiver"))
        return "receiver", [0], key
    if owner in channels:
        _require(key, metrics("channel"))
        return "channel", [channels[owner]], key
    nodes = scenario.indices(owner) or scenario.indices(owner.removeprefix("nodes."))
    if not nodes:
        owners = dict.fromkeys(
            [*(group.name for group in scenario.groups), *channels, "receiver", *scenario.names]
        )
        raise InputError(f"no node is named {owner}; {choices_hint(owner, owners)}")
    _require(key, metrics("node"))
    metric = metrics("node")[key]
    if len(nodes) > 1 and not metric.adds_up:
        raise InputError(f"a group has no {key} of its own; name one node, like {scenario.names[nodes[0]]}")
    group = next(group for group in scenario.groups if 0 <= nodes[0] - group.first < group.count)
    if metric.needs == "queues" and group.arrival is None:
        raise InputError(f"{owner} is saturated, so it has no {key}; give it an arrival")
    return "node", nodes, key


def _locate_agents_own(scenario: Scenario, path: str) -> tuple[Scope, list[int], str] | None:
    """For `metrics.NAME` and `NODE.metrics.NAME`. Which names an agent gives is known only after a run."""
    owner, found, name = f".{path}".partition(f".{PREFIX}")
    owner = owner.removeprefix(".")
    nodes = scenario.indices(owner) or scenario.indices(owner.removeprefix("nodes."))
    if not found or (owner and not nodes) or (scenario.indices("metrics") and name in metrics("node")):
        return None
    groups = [group for group in scenario.groups if not owner or 0 <= nodes[0] - group.first < group.count]
    if not any(overrides(agent_class(group.mac), "metrics") for group in groups):
        raise InputError(f"{owner or 'the scenario'} has no agent with a metrics method")
    return ("node", list(nodes), PREFIX + name) if owner else ("network", [0], PREFIX + name)


def _require(key: str, known: Collection[str]) -> None:
    if key not in known:
        raise InputError(f"the summary has no such value; {choices_hint(key, known)}")
