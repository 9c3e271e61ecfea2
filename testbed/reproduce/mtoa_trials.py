"""What the figures of Zhao and Dai share: a hundred bandits, in theory and on the model radio."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Row
from testbed.scenario.model import Scenario
from testbed.theory.predict import predict

WINDOW, FLOOR, NODES = 10**7, 0.99, 100
LEAST_JAIN = 0.5  #: below this a run holds too few capture periods for equation 20
SHORT_RUNS = "Fairness is over one replica's slots, fewer than the paper's 10^7."


@dataclass(frozen=True)
class BanditTrial:
    """One setting. `jain` is over the run's slots, and absent where those hold too few capture periods."""

    throughput: Row
    jain: Row | None

    @property
    def rows(self) -> list[Row]:
        return [row for row in (self.throughput, self.jain) if row]


def run_slots(bench: Bench) -> int:
    return bench.pick(50_000, 8_000)


def bandits(bench: Bench, mac: str, slots: int, **parameters: Any) -> Scenario:
    values = {f"bandit.{key}": value for key, value in parameters.items()}
    return bench.scenario(mac, {"slots": slots} | values)


def start_up(nodes: int, null_actions: int, slots: int) -> float:
    """The throughput that a run loses by starting in contention: about one wait for a first success."""
    q = 1 / (null_actions + 1)
    return 1 / (nodes * q * (1 - q) ** (nodes - 1) * slots)


def equation_17(null_actions: int, capture_states: int = 0, batch: int = 1) -> float:
    """The paper's throughput, as printed."""
    q = 1 / (null_actions + 1)
    silent = (1 - q) ** (NODES - 1)
    release = (1 - silent) ** capture_states
    return batch / (batch + (1 - silent - release) / silent + release / (NODES * silent * q))


def trial(
    bench: Bench,
    label: str,
    mac: str,
    parameters: Mapping[str, Any],
    throughput: float | None = None,
    jain: float | None = None,
) -> BanditTrial:
    """`throughput` and `jain` are the paper's, where it gives a number or a formula."""
    slots = run_slots(bench)
    scenario = bandits(bench, mac, slots, **parameters)
    theory, measured = predict(scenario), bench.measure(scenario, slots)
    first_wait = start_up(NODES, scenario.groups[0].parameters["null_actions"], slots)
    rate = Row(
        f"{label}: throughput", throughput, theory["throughput"], measured["throughput"], 1e-6, first_wait
    )
    if jain is None and theory["jain"] < LEAST_JAIN:
        return BanditTrial(rate, None)
    # Equation 20 is right to first order in the unfairness and in 1/n.
    unfairness = 1 - theory["jain"]
    error = unfairness * (unfairness / 4 + 2 / NODES) if jain is None else 0.0
    return BanditTrial(rate, Row(f"{label}: Jain", jain, theory["jain"], measured["jain"], 1e-6, error))
