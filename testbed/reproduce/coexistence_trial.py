"""Theory and measurement of one scenario of the two coexistence papers, ready to set beside the paper."""

from collections.abc import Mapping
from typing import Any

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Correction, Row
from testbed.theory.coexistence import predict_coexistence

MIX, FW, EB = "model-aware-tdma-aloha", "model-aware-fw-aloha", "model-aware-eb-aloha"
WARMUP = 200  #: a whole number of every TDMA frame in use


class CoexistenceTrial:
    """Theory is the solver's, not the closed form's, so that a paper's formula is checked independently."""

    def __init__(self, bench: Bench, example: str, values: Mapping[str, Any]) -> None:
        self.scenario = bench.scenario(example, values)
        self.prediction = predict_coexistence(self.scenario)
        self.measurement = bench.measure(self.scenario, WARMUP + bench.pick(100_000, 5_000), warmup=WARMUP)

    def row(
        self, label: str, paper: float | None, correction: Correction | None = None, group: str | None = None
    ) -> Row:
        """The throughput of `group`, or of all nodes."""
        if group is None:
            theory, measured = self.prediction["throughput"], self.measurement["throughput"]
        else:
            theory = sum(
                self.prediction["nodes"][node]["throughput"] for node in self.scenario.indices(group)
            )
            measured = self.measurement.group(group)
        return Row(label, paper, theory, measured, correction=correction)
