"""Measurements on the model radio, for the papers' modules."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, TypeVar

import numpy as np

from analysis.metrics import student_quantile
from nodes.errors import RunError
from nodes.runtime.radios import MODEL_RADIO
from testbed.engine.runner import run
from testbed.reproduce.comparison import Measured
from testbed.results.run import Run
from testbed.scenario.load import load_scenario
from testbed.scenario.model import Scenario

T = TypeVar("T")


@dataclass(frozen=True)
class Measurement:
    """A run's values, with standard errors from the spread of its replicas."""

    scenario: Scenario
    run: Run

    def __getitem__(self, key: str) -> Measured:
        """A value of the summary, such as `throughput` or `jain`."""
        mean, interval = self.run.summary[key], self.run.summary[f"{key}_ci"]
        if mean is None:
            raise RunError(f"the run of {self.scenario.name} has no {key} to compare")
        if interval is None:
            return Measured(mean)
        replicas = self.scenario.replicas
        return Measured(mean, (interval[1] - mean) / student_quantile(0.95, replicas - 1), replicas)

    def group(self, name: str) -> Measured:
        """The summed throughput of a group's nodes."""
        timeline = self.run.timeline
        first = int(np.searchsorted(timeline.edges, self.scenario.warmup))
        delivered = timeline.delivered[:, first:, list(self.scenario.indices(name))].sum(axis=(1, 2))
        return Measured.of((delivered / timeline.slots[:, first:].sum(axis=1)).tolist())


@dataclass(frozen=True)
class Bench:
    quick: bool = False

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def scenario(self, example: str, values: Mapping[str, Any] | None = None) -> Scenario:
        """A bundled example, changed by path. A user's file of the same name does not take its place."""
        return load_scenario(str(files("testbed") / "examples" / f"{example}.yaml"), values)

    def measure(self, scenario: Scenario, slots: int, replicas: int = 16, warmup: int = 0) -> Measurement:
        """Run on the model radio, storing nothing. `slots` is per replica and includes the warm-up."""
        scenario = scenario.with_values(
            {
                "radio": MODEL_RADIO,
                "slots": slots,
                "warmup": warmup,
                "replicas": replicas,
                "record": "summary",
            }
        )
        return Measurement(scenario, run(scenario, store=False, theory=False))
