"""Which process hosts which nodes, the `Setup` that it gets, and validation of its replies. No I/O."""

from functools import cached_property
from typing import Any

import msgspec

from nodes.outcomes import OUTCOME_NAMES
from nodes.validation import choices_hint
from nodes.wire.messages import Acted, Heard, Hello, Ready, Setup
from testbed.results.files import to_json
from testbed.scenario.model import Scenario
from testbed.scenario.schema import AP_NAME


class Assignments:
    """A process's assignment is a list of node indices. The access point's is empty."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._external = {i for name in scenario.coordinator.external for i in scenario.indices(name)}
        self._trace_widths = [len(spec.trace) for spec in scenario.groups for _ in range(spec.count)]

    def local(self, processes: int | None) -> list[list[int]]:
        """The assignments of the coordinator's own processes, with stations spread round-robin."""
        nodes = [index for index in range(len(self._scenario.names)) if index not in self._external]
        count = min(processes or len(nodes), len(nodes))
        stations = [nodes[offset::count] for offset in range(count)]
        return stations if AP_NAME in self._scenario.coordinator.external else [[], *stations]

    def requested_nodes(self, hello: Hello) -> list[int]:
        names = set(hello.names) if hello.role == "stations" else ()
        return sorted({index for name in names for index in self._scenario.indices(name)})

    def refusal(self, hello: Hello) -> str | None:
        """Why an external process cannot host what it asks for, or None if it can."""
        scenario = self._scenario
        for name in [AP_NAME] if hello.role == "ap" else dict.fromkeys(hello.names or [""]):
            if hello.role == "ap":
                external = AP_NAME in scenario.coordinator.external
            elif nodes := scenario.indices(name):
                external = self._external.issuperset(nodes)
            else:
                hint = choices_hint(name, scenario.coordinator.external)
                hint = hint if scenario.coordinator.external else "its coordinator.external is empty"
                return f"the scenario has no node named {name!r:.70}; {hint}"
            if not external:
                return f"the coordinator starts {name} itself; list it in coordinator.external"
        return None

    def setup(self, nodes: list[int], radio: dict[str, Any]) -> Setup:
        scenario = self._scenario
        return Setup(
            role="stations" if nodes else "ap",
            nodes=nodes,
            network=scenario.network,
            replicas=scenario.replicas,
            levels=scenario.levels,
            virtual=scenario.needs_virtual_packet,
            radio=radio,
            modem=scenario.receiving_modem.model_dump(mode="json"),
            timeout_s=scenario.coordinator.timeout,
        )

    def label(self, nodes: list[int]) -> str:
        if not nodes:
            return "the access point"
        names = self.list_names(nodes)
        return f"station {names}" if len(nodes) == 1 else f"the process of stations {names}"

    def list_names(self, nodes: list[int]) -> str:
        more = f" and {len(nodes) - 3} more" if len(nodes) > 3 else ""
        return ", ".join(self._scenario.names[node] for node in nodes[:3]) + more

    def fits(self, message: msgspec.Struct, nodes: list[int]) -> bool:
        """Whether a message, with any Acted or Heard inside it, is valid from the host of `nodes`."""
        if isinstance(message, Ready):
            try:
                return bool(to_json(message.details))  # as they will be, in the provenance
            except (TypeError, ValueError, RecursionError):
                return False
        if isinstance(message, Acted):
            return self._report_fits(message, set(nodes))
        if isinstance(message, Heard):
            channels = len(self._scenario.channels)
            return (
                len(message.outcomes) == len(message.virtuals) == channels
                and all(0 <= outcome < len(OUTCOME_NAMES) for outcome in message.outcomes)
                and all(0 <= p.channel < channels and 0 <= p.node < 2**31 for p in message.packets)
                and len({packet.node for packet in message.late}) == len(message.late)
            )
        inner = msgspec.structs.astuple(message)
        return all(self.fits(item, nodes) for item in inner if isinstance(item, Acted | Heard))

    def _report_fits(self, report: Acted, nodes: set[int]) -> bool:
        channels, levels = len(self._scenario.channels), self._scenario.levels
        bursts = 0 if self._scenario.radio.traits.real_time else len(report.sends)
        return (
            all(
                s.node in nodes
                and 0 <= s.channel < channels
                and 0 <= s.level < levels
                and 0 <= s.birth <= s.slot == report.slot
                and 0 <= s.number < 2**62
                for s in report.sends
            )
            and len({send.node for send in report.sends}) == len(report.sends)
            and 0 <= report.queued < 2**26
            and 0 <= report.drops < 2**31
            and 0 <= report.expired < 2**26
            and all(node in nodes and len(row) == self._trace_widths[node] for node, row in report.traces)
            and len(report.bursts) == bursts
            and all(len(burst) == self._burst_bytes for burst in report.bursts)
        )

    @cached_property
    def _burst_bytes(self) -> int:
        from nodes.phy.transmitter import Transmitter

        return Transmitter(self._scenario.modem, len(self._scenario.channels)).burst(0, 0, 0).nbytes
