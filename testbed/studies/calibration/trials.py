"""Sending chosen sets of packets over a scenario's radio, and recording which were decoded."""

import dataclasses
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from nodes.errors import InputError
from nodes.mac.agent import SILENT, transmit
from testbed.engine.session import Session
from testbed.scenario.model import Scenario

#: Slots that a Pluto has in flight take this many replicas to cover.
STREAMING_REPLICAS = 16


@dataclass(slots=True)
class Trial:
    """One slot with a packet at each of `levels`, and afterwards its outcome."""

    levels: tuple[int, ...]
    snrs_db: list[float | None] = field(default_factory=list)  #: None for a packet that was lost
    virtual: bool = False

    @property
    def passed(self) -> list[bool]:
        return [snr_db is not None for snr_db in self.snrs_db]


class Experiment:
    """Trials on the first channel. Making one checks that it can run; nothing starts before `run`."""

    def __init__(
        self,
        title: str,
        scenario: Scenario,
        trials: Sequence[Trial],
        values: dict[str, Any],
        virtual: bool = False,
    ) -> None:
        self.title, self.trials = title, trials
        self.void_slots = 0
        self.devices: dict[str, Any] = {}
        levels = 1 + max(max(trial.levels, default=0) for trial in trials)
        replicas = max(scenario.replicas, STREAMING_REPLICAS) if scenario.radio.traits.real_time else 1
        # Every action is forced. A built-in agent stands by, so that nodes on other hosts need no permission.
        probe = {"mac": "power-aloha", "scheme": "random", "levels": levels, "q_retry": 1}
        shape = {
            "nodes": [{"name": spec.name, "count": spec.count, **probe} for spec in scenario.groups],
            "slots": -(-len(trials) // replicas),
            "replicas": replicas,
            "warmup": 0,
            "fairness_window": None,
            "expect": {},
            "coordinator.on_fault": "stop",  # an absent station's packets would count as lost
        }
        try:
            probing = scenario.with_values(shape | values)
        except InputError as error:
            raise InputError(f"cannot measure {title}: {error}") from None
        self._scenario = dataclasses.replace(probing, needs_virtual_packet=virtual)

    def run(self, advance: Callable[[], None]) -> None:
        """Fill in the trials. They go in random order from random stations, so that drift biases none."""
        scenario = self._scenario
        draw, nodes = random.Random(f"{scenario.seed} {self.title}"), range(len(scenario.names))
        shuffled = draw.sample(self.trials, len(self.trials))
        plan = {
            divmod(index, scenario.slots): (trial, draw.sample(nodes, len(trial.levels)))
            for index, trial in enumerate(shuffled)
        }
        silence = dict.fromkeys(nodes, SILENT)

        def script(replica: int, slot: int) -> dict[int, int]:
            trial, senders = plan.get((replica, slot), (Trial(()), []))
            return silence | {
                node: transmit(level, 0) for node, level in zip(senders, trial.levels, strict=True)
            }

        with Session(scenario.preferring_one_process()) as session:
            for result in session.results(script):
                if result.void is not None or result.heard is None:
                    self.void_slots += 1
                elif (result.replica, result.slot) in plan:
                    trial, senders = plan[result.replica, result.slot]
                    heard = {packet.node: packet.snr_db for packet in result.heard.packets}
                    trial.snrs_db = [heard.get(node) for node in senders]
                    trial.virtual = result.heard.virtuals[0]
                    advance()
            self.devices = session.medium.details()
            session.medium.artifacts()
