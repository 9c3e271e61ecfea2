"""Running a scenario at each level, for a verdict."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from analysis.hooks import trait
from nodes.errors import InputError
from nodes.mac.registry import agent_class
from nodes.mac.streams import derive_seed
from nodes.runtime.limits import MAX_REPLICAS, MAX_STATIONS
from nodes.runtime.radios import MODEL_RADIO
from testbed.engine.collector import Watcher
from testbed.engine.runner import run
from testbed.results.files import write_json
from testbed.results.run import Run
from testbed.scenario.load import ScenarioLike, load_scenario
from testbed.scenario.model import Scenario
from testbed.scenario.overrides import with_keywords
from testbed.studies.validation.bound import check_bound
from testbed.studies.validation.compare import compare
from testbed.studies.validation.expect import check_expectations, check_paths
from testbed.studies.validation.receiver import audit_receiver
from testbed.studies.validation.result import Validation
from testbed.studies.validation.samples import list_quantities
from testbed.theory.predict import predict
from testbed.theory.prediction import NoTheory, TooLoose

MARGIN, RESOLUTION = 0.01, 0.2
_FEWEST_RUNS, _SECOND_TRY, _MOST_RUNS = 3, 10, 64
#: Work for the model's runs, in compiled node-slots. A clock would make verdicts unrepeatable.
_BUDGET = 400_000_000


def validate(
    scenario: ScenarioLike,
    values: Mapping[str, Any] | None = None,
    *,
    radio: str | None = None,
    slots: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    store: bool = True,
    margin: float = MARGIN,
    resolution: float = RESOLUTION,
    model_runs: int | None = None,
    watch: Watcher | None = None,
) -> Validation:
    """Run a scenario as `run` does, and compare it with the model radio, theory and its `expect` block.

    Relative differences below `margin` never fail. A run is inconclusive if a relative error of `resolution`
    in its throughput could go undetected, or if it is further than that below a bound. `model_runs` is how
    many replicas the model radio runs (default: 3 to 64, by their cost). Raises as `run` does; a verdict
    never raises.
    """
    scenario = load_scenario(scenario, with_keywords(values, radio=radio, slots=slots, seed=seed))
    _check_settings(scenario, margin, resolution, model_runs)
    check_paths(scenario)
    on_model = not scenario.radio.traits.has_samples
    if not on_model:
        scenario = scenario.with_values({"record": "slots"})  # the receiver's audit reads it
    theory, notes, loose = _theory(scenario)
    result = run(scenario, out=out, store=store, watch=watch)

    lean = scenario.with_values(
        {"radio": MODEL_RADIO, "record": "summary", "fairness_window": None} | _paths(scenario)
    )
    same_seed = result if on_model else run(lean, store=False, theory=False, watch=watch)
    models = [same_seed.timeline]
    # A few replicas give only a rough variance. More are run only if that leaves the verdict inconclusive.
    first_try = model_runs or _affordable_runs(scenario, same_seed)
    for runs in (first_try, model_runs or _SECOND_TRY):
        if (more := runs - sum(len(timeline.slots) for timeline in models)) > 0:
            others = {"replicas": more, "seed": derive_seed(scenario.seed, "validate", runs) % 2**63}
            models.append(run(lean, others, store=False, theory=False, watch=watch).timeline)
        compared = compare(scenario, theory, result.timeline, models, margin)
        if not compared.fixed_resolution < resolution < compared.resolution:
            break
    unchecked = []
    if loose:
        compared = replace(compared, resolution=loose.share, theory_resolution=loose.share)
        unchecked.append(f"nothing was checked: {loose}")
    elif theory and theory["kind"] == "bound":
        sentence, confirmed = check_bound(
            scenario, result.summary, compared.rows[0].model, theory, resolution
        )
        (notes if confirmed else unchecked).append(sentence)

    validation = Validation(
        result,
        theory,
        compared,
        audit_receiver(scenario, result, margin),
        check_expectations(scenario, result.summary),
        resolution,
        notes,
        unchecked,
    )
    if result.path:
        write_json(result.path / "validation.json", validation.to_dict())
    return validation


def _paths(scenario: Scenario) -> dict[str, Any]:
    """The run's own SNR and drawn path gains, for model runs with other seeds."""
    if scenario.link.sinr is None:
        return {}
    paths = scenario.radio.propagation(scenario.names, scenario.seed)
    values: dict[str, Any] = {"radio.snr_db": paths.snr_db}
    if scenario.link.near_far:
        gains_db = dict(zip(scenario.names, paths.gains_db, strict=True))
        values |= {"radio.gains_db": gains_db, "radio.gain_spread_db": 0}
    return values


def _most_runs(scenario: Scenario) -> int:
    return min(MAX_REPLICAS, MAX_STATIONS // len(scenario.names))


def _check_settings(scenario: Scenario, margin: float, resolution: float, model_runs: int | None) -> None:
    if not 0 <= margin < 1:
        raise InputError(f"the margin is {margin}; give a share from 0 to below 1, like {MARGIN}")
    if not 1e-6 <= resolution <= 1:
        raise InputError(f"the resolution is {resolution}; give a share from 1e-6 to 1, like {RESOLUTION}")
    if model_runs is not None and not _FEWEST_RUNS <= model_runs <= _most_runs(scenario):
        raise InputError(f"{model_runs} model runs; use {_FEWEST_RUNS} to {_most_runs(scenario)}")


def _theory(scenario: Scenario) -> tuple[dict[str, Any] | None, list[str], TooLoose | None]:
    """The prediction, if any; remarks on it; and a refusal that leaves the run with nothing to check."""
    try:
        theory = predict(scenario)
        if all(quantity.theory is None for quantity in list_quantities(scenario, theory)):
            raise NoTheory("a fair optimum bounds a run only if no node joins, leaves or is starved")
    except NoTheory as reason:
        if not scenario.radio.traits.has_samples and not scenario.expect:
            if isinstance(reason, TooLoose):
                return None, [], reason
            raise InputError(
                f"nothing to compare the model radio with, since there is no theory: {reason}. "
                "Add an expect block, or use --radio loopback"
            ) from None
        return None, [f"no theory: {reason}"], None
    return theory, list(theory["notes"]), None


def _affordable_runs(scenario: Scenario, sample: Run) -> int:
    nodes = len(scenario.names)
    if not sample.provenance["radio"].get("compiled"):
        slowdown = max(trait(agent_class(group.mac), "plain_slowdown") for group in scenario.groups)
    else:
        slowdown = 1
    cost = slowdown * scenario.slots * (nodes + 30) + 20_000 * nodes
    return max(_FEWEST_RUNS, min(_BUDGET // cost, _MOST_RUNS, _most_runs(scenario)))
