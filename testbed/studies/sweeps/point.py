"""Running one point. A task and its result are JSON text, so any process or host can take it."""

import json
import warnings
from typing import TYPE_CHECKING, Any

from nodes.errors import InputError, RunError

if TYPE_CHECKING:
    from testbed.scenario.model import Scenario

COUNTS = ("measured_slots", "void_slots")


def run_point(task_text: str) -> str:
    """Never raises for a fault of the point: that goes in the result's `error`."""
    from nodes.user_code.parcel import unwrap
    from testbed.engine.runner import run
    from testbed.results.metrics import group_keys, metrics
    from testbed.scenario.load import load_scenario
    from testbed.scenario.notes import ScenarioNote
    from testbed.studies.validation.expect import check_expectations

    task = json.loads(task_text)
    result = failed_result(task["point"], None)
    try:
        if task["user_code"]:
            unwrap(task["user_code"])
        with warnings.catch_warnings(action="ignore", category=ScenarioNote):  # the sweep has reported them
            scenario = load_scenario(task["scenario"])
        if task["theory"]:
            result["theory"] = _theory(scenario)
        finished = run(scenario.preferring_one_process(), store=False, theory=False)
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
