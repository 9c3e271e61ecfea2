"""Hypothesis tests of the model radio against theory, and of the chosen radio against the model radio."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from analysis.metrics import student_quantile
from testbed.results.timeline import Timeline
from testbed.scenario.model import Scenario
from testbed.studies.validation.samples import Quantity, batch_means, list_quantities, measured_bins
from testbed.studies.validation.spread import ENOUGH_DOF, Floats, batches_wanted, replica_spread
from testbed.theory.prediction import LEAST_SCALE

#: The family-wise false-alarm probability, split evenly among the comparisons (Bonferroni).
FALSE_ALARM_PROBABILITY = 0.004
#: A mean with a larger coefficient of variation is too far from normal to be tested.
MAX_COEFFICIENT_OF_VARIATION = 0.25
_STRAY_PACKETS = 3  #: so many may differ even where the model's runs have zero variance

Outcome = Literal["agrees", "differs", "unresolved"]
_quantile = cache(student_quantile)


@dataclass(frozen=True)
class Check:
    outcome: Outcome
    difference: float
    allowed: float


@dataclass(frozen=True)
class Comparison:
    """One quantity at each level. The intervals are 95%."""

    name: str
    theory: float | None
    model: float
    model_ci: list[float]
    radio: float
    radio_ci: list[float]
    model_vs_theory: Check | None
    radio_vs_model: Check | None

    @property
    def outcome(self) -> Outcome | None:
        outcomes = {check.outcome for check in (self.model_vs_theory, self.radio_vs_model) if check}
        worst_first: tuple[Outcome, ...] = ("differs", "unresolved", "agrees")
        return next((outcome for outcome in worst_first if outcome in outcomes), None)


@dataclass(frozen=True)
class Comparisons:
    rows: list[Comparison]  #: the total throughput first
    model_runs: int
    #: The smallest detectable difference, as a fraction of the total throughput, with all allowances.
    #: It is of the chosen radio against the model radio, or of the model radio against theory.
    resolution: float
    unsettled: bool  #: the model's runs are still in their transient, while theory is for the steady state
    fixed_resolution: float = 0.0  #: the part of `resolution` from margin and tolerance, not sampling error
    theory_resolution: float = 0.0  #: as `resolution`, for the model radio against theory


def compare(
    scenario: Scenario, theory: dict[str, Any] | None, radio: Timeline, models: list[Timeline], margin: float
) -> Comparisons:
    """`models[0]` has the radio's seed, and all of `models` together have two or more replicas."""
    quantities = list_quantities(scenario, theory)
    runs = sum(len(timeline.slots) for timeline in models)
    bins = min(measured_bins(timeline, scenario.warmup) for timeline in models)
    count = min(batches_wanted(runs), 2 ** int(math.log2(bins)))
    batches = np.concatenate([batch_means(each, scenario.warmup, quantities, count) for each in models])
    measured, same_seed = (
        batch_means(each, scenario.warmup, quantities, 1).mean(axis=(0, 1)) for each in (radio, models[0])
    )
    spread = replica_spread(batches)
    columns = (
        measured,
        same_seed,
        batches.mean(axis=(0, 1)),
        _widen(spread.deviation, batches, quantities),
        spread.dof,
    )
    samples = list(map(_Sample, quantities, *(column.tolist() for column in columns)))
    tests = _Tests(scenario, theory or {}, runs, 1 - FALSE_ALARM_PROBABILITY / (2 * len(quantities)), margin)
    rows = [tests.comparison(sample) for sample in samples]
    total = samples[0]
    if scenario.radio.traits.has_samples and np.array_equal(radio.delivered, models[0].delivered):
        # The radio repeated the model's run exactly, so the variance estimate's uncertainty is irrelevant.
        total = replace(total, dof=max(total.dof, ENOUGH_DOF))
    of_theory = tests.theory_resolution(samples[0])
    own = tests.radio_resolution(total) if scenario.radio.traits.has_samples else of_theory
    unsettled = _unsettled(scenario, theory, batches, rows)
    return Comparisons(rows, runs, own.whole, unsettled, own.fixed, of_theory.whole)


def _widen(deviation: Floats, batches: Floats, quantities: list[Quantity]) -> Floats:
    """Raise each node's standard deviation to that across its group, since it may never win in a few runs."""
    groups = defaultdict(list)
    for position, quantity in enumerate(quantities):
        if quantity.peers:
            groups[quantity.peers].append(position)
    deviation, averages = deviation.copy(), batches.mean(axis=1)
    for peers in groups.values():
        deviation[peers] = np.maximum(deviation[peers], averages[:, peers].std())
    return deviation


@dataclass(frozen=True)
class _Sample:
    quantity: Quantity
    radio: float
    same_seed: float  #: the model radio with the radio's own seed
    model: float
    deviation: float
    dof: int


class _Resolution(NamedTuple):
    """The difference that a check allows, as a fraction of the total throughput."""

    whole: float
    fixed: float  #: the part that more runs do not reduce


@dataclass(frozen=True)
class _Tests:
    scenario: Scenario
    theory: dict[str, Any]
    runs: int
    confidence: float
    margin: float

    def comparison(self, sample: _Sample) -> Comparison:
        def interval(mean: float, replicas: int) -> list[float]:
            width = _quantile(0.95, sample.dof) * sample.deviation / math.sqrt(replicas)
            return [mean - width, mean + width]

        return Comparison(
            sample.quantity.name,
            sample.quantity.theory,
            sample.model,
            interval(sample.model, self.runs),
            sample.radio,
            interval(sample.radio, self.scenario.replicas),
            self._model_vs_theory(sample),
            self._radio_vs_model(sample) if self.scenario.radio.traits.has_samples else None,
        )

    def radio_resolution(self, total: _Sample) -> _Resolution:
        scale = total.model or self._least_scale
        return _Resolution(self._radio_allowance(total, above=True) / scale, self.margin)

    def theory_resolution(self, total: _Sample) -> _Resolution:
        """A bound has none, since it allows any loss."""
        if (predicted := total.quantity.theory) is None or self.theory["kind"] == "bound":
            return _Resolution(0.0, 0.0)
        slack, scale = self._theory_slack(predicted), min(total.model, predicted) or self._least_scale
        return _Resolution((self._theory_noise(total) + slack) / scale, slack / scale)

    @property
    def _least_scale(self) -> float:
        return LEAST_SCALE * sum(self.scenario.capacities)

    @cached_property
    def _edge_packets(self) -> float:
        scenario = self.scenario
        changes = {slot for group in scenario.groups for slot in (group.join, group.leave) if slot}
        phases = 1 + sum(scenario.warmup < slot < scenario.slots for slot in changes)
        return float(phases * len(scenario.channels) * (_STRAY_PACKETS + scenario.longest_frame / 4))

    def _packets(self, sample: _Sample, packets: float) -> float:
        """What so many packets in each replica add to the quantity."""
        worth = max(self.scenario.capacities) if sample.quantity.key == "throughput" else max(sample.model, 1)
        return packets * worth / (self.scenario.slots - self.scenario.warmup)

    def _theory_noise(self, sample: _Sample) -> float:
        """The confidence half-width, plus allowances for a finite run against steady-state theory.

        The initial transient biases the mean by less than one standard deviation, once the run is longer than
        its correlation time. Even without randomness, each phase may end in the middle of a frame.
        """
        error = _quantile(self.confidence, sample.dof) * sample.deviation / math.sqrt(self.runs)
        return error + sample.deviation + self._packets(sample, self._edge_packets)

    def _theory_slack(self, predicted: float) -> float:
        return float(self.margin * predicted + (self.theory["tolerance"] or 0.0))

    def _radio_allowance(self, sample: _Sample, above: bool) -> float:
        share = math.sqrt(1 / self.scenario.replicas + 1 / self.runs)
        stray = self._packets(sample, _STRAY_PACKETS / self.scenario.replicas)
        noise = _quantile(self.confidence, sample.dof) * sample.deviation * share + stray
        if above and sample.model > 0:  # counts are right-skewed; their cube roots are nearly normal
            noise = sample.model * ((1 + noise / sample.model / 3) ** 3 - 1)
        return noise + self.margin * sample.model

    def _model_vs_theory(self, sample: _Sample) -> Check | None:
        if (predicted := sample.quantity.theory) is None:
            return None
        allowed = self._theory_noise(sample) + self._theory_slack(predicted)
        difference = sample.model - predicted
        apart = difference if self.theory["kind"] == "bound" else abs(difference)
        return Check(self._outcome(sample, apart > allowed), difference, allowed)

    def _radio_vs_model(self, sample: _Sample) -> Check:
        difference = sample.radio - sample.model
        allowed = self._radio_allowance(sample, above=difference > 0)
        # However unlikely a result is, the radio is not to blame if the model gives it for the same seed.
        differs = abs(difference) > allowed and not math.isclose(
            sample.radio, sample.same_seed, rel_tol=self.margin + 1e-9
        )
        return Check(self._outcome(sample, differs), difference, allowed)

    def _outcome(self, sample: _Sample, differs: bool) -> Outcome:
        error = sample.deviation / math.sqrt(self.scenario.replicas)
        if sample.quantity.non_ergodic or error > MAX_COEFFICIENT_OF_VARIATION * sample.model:
            return "unresolved"
        return "differs" if differs else "agrees"


def _unsettled(
    scenario: Scenario, theory: dict[str, Any] | None, batches: Floats, rows: list[Comparison]
) -> bool:
    """Whether the initial transient explains the differences: each such value is drifting towards theory."""
    apart = [
        at for at, row in enumerate(rows) if row.model_vs_theory and row.model_vs_theory.outcome == "differs"
    ]
    if theory is None or not apart:
        return False
    details = theory["details"]
    if any(part.get("bistable") for part in [details, *details.get("parts", ())]):
        return True
    if batches.shape[1] < 4 or any(group.join > scenario.warmup or group.leave for group in scenario.groups):
        return False
    early, late = (half.mean(axis=1) for half in np.split(batches[..., apart], 2, axis=1))
    towards = (early - late) * np.sign([rows[at].model - (rows[at].theory or 0.0) for at in apart])
    error = towards.std(axis=0, ddof=1) / math.sqrt(len(towards))
    return bool((towards.mean(axis=0) > _quantile(0.99, len(towards) - 1) * error + 1e-12).all())
