"""What the figures of Tang, Heydaryan and Luo share: a controller's utility, in theory and measured."""

from typing import Any

from testbed.reproduce.bench import Bench, Measurement
from testbed.reproduce.comparison import Measured, Row
from testbed.theory.predict import estimate

ENERGY_COST = 0.3  #: of Examples 2 to 5
COLLISION = {"link": "collision", "user.energy_cost": 0}  #: Example 1


def utilities(measurement: Measurement, energy_cost: float) -> Any:
    """By replica and bin of the timeline, summed over the bin's slots."""
    timeline = measurement.run.timeline
    return (timeline.delivered - energy_cost * timeline.attempts).sum(axis=2)


def utility_row(
    bench: Bench,
    label: str,
    example: str,
    values: dict[str, Any],
    slots: int | None = None,
    warmup: int = 5000,
) -> Row:
    slots = slots or bench.pick(40_000, 10_000)
    measurement = bench.measure(bench.scenario(example, values | {"user.trace": []}), slots, warmup=warmup)
    theory = estimate(measurement.scenario)
    energy_cost = measurement.scenario.groups[0].parameters["energy_cost"]
    measured = measurement.run.timeline.edges[:-1] >= warmup
    by_replica = utilities(measurement, energy_cost)[:, measured].sum(axis=1) / (slots - warmup)
    mean = Measured.of(by_replica.tolist())
    return Row(label, None, theory["details"]["utility"], mean, theory_tolerance=theory["tolerance"])
