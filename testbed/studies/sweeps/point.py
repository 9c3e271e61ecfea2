"""Running one point. A task and its result are JSON text, so any process or host can take it."""

import json
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from nodes.errors import InputError, RunError

if TYPE_CHECKING:
    from testbed.scenario.model import Scenario

COUNTS = ("measured_slots", "void_slots")
#: How long a point may go without finishing a slot. It covers compiling on a busy host.
STALL_TIMEOUT_S = 120.0
#: Theory reports no progress, and gets this many times as long.
_THEORY_ALLOWANCE = 10


def run_point(task_text: str, heartbeat: Callable[[float], None] = lambda _: None) -> str:
    """Never raises for a fault of the point: that goes in the result's `error`.

    `heartbeat` is called at each sign of progress, with the seconds within which the next is due.
    """
    from nodes.user_code.parcel import unwrap
    from testbed.engine.runner import run
    from testbed.results.metrics import group_keys, metrics
    from testbed.results.provenance import loaded_source_hash
    from testbed.scenario.load import load_scenario
    from testbed.scenario.notes import ScenarioNote
    from testbed.studies.validation.expect import check_expectations

    task = json.loads(task_text)
    result = failed_result(task["point"], None)
    chosen_s = task.get("stall_timeout_s")
    try:
        source = loaded_source_hash()
        heartbeat(chosen_s or STALL_TIMEOUT_S)
        if task["user_code"]:
            unwrap(task["user_code"])
        with warnings.catch_warnings(action="ignore", category=ScenarioNote):  # the sweep has reported them
            scenario = load_scenario(task["scenario"])
        placed = scenario.preferring_one_process()
        timeout_s = chosen_s or STALL_TIMEOUT_S + _coordinator_timeouts_s(placed)
        if task["theory"]:
            heartbeat(_THEORY_ALLOWANCE * timeout_s)
            result["theory"] = _theory(scenario)
        heartbeat(timeout_s)
        finished = run(placed, store=False, theory=False, watch=lambda _: heartbeat(timeout_s))
        result["source_sha256"] = source if source == _source_hash_with(len(sys.modules)) else None
        if finished.provenance["input_sha256"] != task["input_sha256"]:
            raise RunError("a file that the scenario uses is not as it was when the sweep began")
        summary = finished.summary
        result["values"] = {key: summary[key] for key in (*metrics(), *COUNTS)}
        result["values"] |= {f"metrics.{name}": mean for name, mean in summary.get("metrics", {}).items()}
        for key in group_keys():
            result["values"] |= _by_group(scenario, summary, key, key)
        if scenario.expect:
            result["values"]["expect_met"] = all(each.met for each in check_expectations(scenario, summary))
    except (InputError, RunError) as error:
        result["error"] = str(error)
    except (Exception, SystemExit) as error:
        result["error"] = f"{type(error).__name__}: {error}"
    return json.dumps(result, allow_nan=False)


def failed_result(point: int, error: str | None) -> dict[str, Any]:
    return {"point": point, "error": error, "values": {}, "theory": {}}


def _coordinator_timeouts_s(scenario: "Scenario") -> float:
    """With node processes, the coordinator's own time-outs come first. They name the node."""
    traits, settings = scenario.radio.traits, scenario.coordinator
    has_processes = traits.real_time or (traits.stations and settings.processes != 0)
    return settings.join_timeout + settings.step_timeout if has_processes else 0.0


@cache
def _source_hash_with(modules: int) -> str:
    """An edit reaches a running process only through a later import, so the source is hashed only then."""
    from testbed.results.provenance import source_hash

    return source_hash()


def _theory(scenario: "Scenario") -> dict[str, Any]:
    from testbed.results.metrics import predicted_keys
    from testbed.theory.predict import predict
    from testbed.theory.prediction import NoTheory

    try:
        prediction = predict(scenario)
    except NoTheory:
        return {}
    totals = {f"theory_{key}": prediction[key] for key in ("kind", *predicted_keys())}
    return totals | _by_group(scenario, prediction, "throughput", "theory_throughput")


def _by_group(scenario: "Scenario", summary: dict[str, Any], key: str, column: str) -> dict[str, Any]:
    sums = {}
    for group in scenario.groups:
        values = [summary["nodes"][index][key] for index in scenario.indices(group.name)]
        sums[f"{group.name}.{column}"] = None if None in values else sum(values)
    return sums
