"""Running a scenario from start to summary."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from analysis.hooks import overrides, trait
from nodes.errors import InputError, RunError
from nodes.mac.agent import Agent
from nodes.mac.registry import agent_class
from nodes.references import resolve
from nodes.runtime.host import AgentError
from testbed.engine.collector import Collector, Watcher
from testbed.engine.interrupts import name_interrupted_code
from testbed.engine.medium import BlockSource
from testbed.engine.session import Session
from testbed.engine.shared_state import SharedState
from testbed.results.run import Run
from testbed.scenario.load import ScenarioLike, load_scenario
from testbed.scenario.model import Scenario
from testbed.scenario.overrides import with_keywords

if TYPE_CHECKING:
    from testbed.engine.resuming import Unfinished

T = TypeVar("T")

#: How long a run that is stopping waits for its agents' files.
_LAST_FILES_S = 5.0


def run(
    scenario: ScenarioLike,
    values: Mapping[str, Any] | None = None,
    *,
    radio: str | None = None,
    slots: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    store: bool = True,
    record_iq: bool = False,
    theory: bool = True,
    watch: Watcher | None = None,
    resume: bool = False,
) -> Run:
    """Run a scenario: a file, the name of a bundled example, a dict or a `Scenario`.

    `values` changes it by path, like `{"aloha.q": 0.3}`. The run folder is `out`, or a new one under
    `runs/`; with `store=False` the run stays in memory. `theory` adds the prediction to the summary.
    With `resume`, `scenario` is the folder of an incomplete run, which goes on there.

    Raises InputError before anything starts. A run that fails raises RunError, and Ctrl-C raises
    KeyboardInterrupt; either has the slots so far saved, and as its attribute `run`.
    """
    values = with_keywords(values, radio=radio, slots=slots, seed=seed)
    if resume:
        if values or out is not None or record_iq or not store or not isinstance(scenario, str | os.PathLike):
            raise InputError(
                "a resumed run keeps its scenario and its folder; give the folder and no changes"
            )
        return _resume(scenario, theory, watch)
    scenario = load_scenario(scenario, values)
    if record_iq and not scenario.radio.traits.has_samples:
        raise InputError(f"{scenario.radio.traits.title} has no samples to record; use --radio loopback")
    if not store and (record_iq or out is not None):
        raise InputError("out and record_iq need a run folder; leave store=True")
    collector = Collector(scenario, out, store, record_iq, watch)
    try:
        return _complete(scenario, collector, record_iq, theory, None)
    finally:
        if collector.folder:
            collector.folder.lock.release()


def _resume(folder: str | os.PathLike[str], theory: bool, watch: Watcher | None) -> Run:
    from testbed.engine.resuming import Unfinished

    earlier = Unfinished(folder)
    try:
        collector = Collector(earlier.scenario, None, False, False, watch)
        return _complete(earlier.scenario, collector, earlier.record_iq, theory, earlier)
    finally:
        earlier.lock.release()


def _complete(
    scenario: Scenario, collector: Collector, record_iq: bool, theory: bool, earlier: "Unfinished | None"
) -> Run:
    try:
        result = collector.finish(_produce(scenario, collector, record_iq, earlier), None)
    except InputError:
        collector.discard_if_empty()
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        failure = RunError(f"the run stopped: {cause}" + (f" ({error.filename})" if error.filename else ""))
        _salvage(collector, failure, earlier)
        raise failure from error
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            name_interrupted_code(error)
        _salvage(collector, error, earlier)
        raise
    if theory:
        _add_theory(scenario, result)
        if collector.folder:
            collector.folder.save_summary(result.summary)
    return result


def _produce(
    scenario: Scenario, collector: Collector, record_iq: bool, earlier: "Unfinished | None"
) -> dict[str, bytes]:
    """Feed the collector every slot that is left, and return the agents' files."""
    shortcut = scenario.radio.traits.shortcut if earlier is None or earlier.in_sequence else None
    source: BlockSource | None = resolve(shortcut)(scenario) if shortcut else None
    if source:
        with collector.following(lambda: source.details):
            if earlier:
                earlier.replay_blocks(source, collector)
            with contextlib.closing(source.blocks()) as blocks:
                _feed(scenario, collector, blocks, collector.add_block, lambda _: source.artifacts)
            collector.tally.agent_metrics = source.metrics()
            return source.artifacts
    shared = SharedState(scenario.node_classes, scenario.network, scenario.replicas)
    with Session(scenario, record_iq) as session, collector.following(session.medium.details):
        results = earlier.results_after(session, collector) if earlier else session.results()
        _feed(scenario, collector, shared.watching(results), collector.add_result, session.hosts.artifacts)
        if any(overrides(agent_class(spec.mac), "metrics") for spec in scenario.groups):
            collector.tally.agent_metrics = session.hosts.metrics()
        return session.medium.artifacts()


def _feed(
    scenario: Scenario,
    collector: Collector,
    slots: Iterable[T],
    add: Callable[[T], None],
    fetch: Callable[[float | None], dict[str, bytes]],
) -> None:
    """Add the slots, and keep the agents' files as the run goes and when it stops."""
    has_files = any(agent_class(spec.mac).artifacts is not Agent.artifacts for spec in scenario.groups)
    try:
        for each in slots:
            add(each)
            if has_files:
                collector.keep_artifacts_if_due(lambda: fetch(None))
    except (KeyboardInterrupt, RunError) as error:
        if has_files and not isinstance(error, AgentError):  # a failed agent's earlier files are worth more
            with contextlib.suppress(RunError, OSError):
                collector.keep_artifacts(fetch(_LAST_FILES_S))
        raise


def _salvage(collector: Collector, error: BaseException, earlier: "Unfinished | None") -> None:
    """Save the slots so far, and hang them on the exception."""
    if earlier and not collector.folder:  # it ended during the replay
        error.run = earlier.run  # type: ignore[attr-defined]
        return
    cause = str(error) or ("interrupted" if isinstance(error, KeyboardInterrupt) else type(error).__name__)
    try:
        collector.discard_if_empty()
        error.run = collector.finish({}, cause)  # type: ignore[attr-defined]
    except OSError:
        if collector.folder:
            error.add_note(f"{collector.folder.path} holds the run up to its last save")


def _add_theory(scenario: Scenario, result: Run) -> None:
    from testbed.theory.predict import predict
    from testbed.theory.prediction import NoTheory

    try:
        prediction = predict(scenario)
        details = prediction.pop("details")
        result.summary["theory"] = prediction | {"phases": _phases(details)}
    except NoTheory as reason:
        result.summary["no_theory"] = str(reason)
    if any(trait(agent_class(spec.mac), "learns") for spec in scenario.groups):
        from testbed.theory.learning import learning_summary

        result.summary["learning"] = learning_summary(scenario, result)


def _phases(details: dict[str, Any]) -> list[dict[str, Any]]:
    """The predicted throughput between joins and leaves; nothing if the network never changes."""
    totals: dict[tuple[int, int], float] = defaultdict(float)
    for part in details.get("parts") or details.get("periods") or ():
        totals[part["start"], part["stop"]] += part["throughput"]
    phases = [{"start": start, "stop": stop, "throughput": total} for (start, stop), total in totals.items()]
    return phases if len(phases) > 1 else []
