"""Running a sweep: check every point, run those that are missing, and write the table and the plot."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nodes.errors import InputError, RunError
from nodes.threads import core_count
from nodes.validation import choices_hint
from testbed.results.agent_metrics import PREFIX
from testbed.results.display import NotebookProgress
from testbed.results.files import replacing
from testbed.scenario.load import ScenarioLike, load_scenario
from testbed.studies.sweeps.cluster import connect, run_on_cluster
from testbed.studies.sweeps.folder import Sweep, append_result, begin_sweep, claimed, load_sweep
from testbed.studies.sweeps.grid import build_grid
from testbed.studies.sweeps.plan import SweepPlan
from testbed.studies.sweeps.point import failed_result
from testbed.studies.sweeps.pool import run_locally
from testbed.studies.sweeps.reuse import results_beside, results_in_place

MAX_JOBS = 1024
_QUICKLY_CHECKED = 5000  #: combinations
_OTHER_SOURCE = (
    "sdr-testbed's own source is not as it was when the sweep began. On a cluster, give the workers the same"
    " source and restart them"
)

log = logging.getLogger("testbed.sweep")


@dataclass(frozen=True)
class SweepProgress:
    """Given to a watcher before the first point runs, and after each."""

    done: int  #: failed points and those of an earlier start included
    failed: int
    points: int


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] = 1,
    together: Iterable[Iterable[str]] = (),
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    plot: str | None = "throughput",
    watch: Callable[[SweepProgress], None] | None = None,
    stall_timeout_s: float | None = None,
) -> Sweep:
    """Run a scenario for every combination of the values in `vary`, like `{"aloha.q": [0.1, 0.2]}`.

    `values` changes the scenario for all points. `seeds` is how many, from the scenario's on, or which.
    Each set of paths in `together`, like `[("aloha.count", "aloha.q")]`, moves in step instead of combining.
    Points run in `jobs` processes (default: one a core), or on the Dask `scheduler` at that address.
    `plot` is the column to draw. Finished points are never run twice: the same call again resumes
    the sweep, and more values or seeds add to it.

    Raises InputError before any point runs. A point that fails is a row with its `error`. So is one that
    finishes no slot for `stall_timeout_s` (default: 120), however long it has run.
    """
    base = load_scenario(scenario, values)
    grid = build_grid(vary or {}, seeds, base.seed, together)
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"jobs is {jobs}; use 1 to {MAX_JOBS}")
    if jobs is not None and scheduler is not None:
        raise InputError("a scheduler decides how many points run at once; leave out --jobs")
    if stall_timeout_s is not None and not stall_timeout_s > 0:
        raise InputError(f"the stall time-out is {stall_timeout_s:g} s; use more than 0, or inf for none")
    if grid.size // len(grid.seeds) > _QUICKLY_CHECKED:
        log.info(f"checking {grid.size:,} points")
    plan = SweepPlan(base, grid)
    # The names of an agent's own metrics are known only once it has run.
    if plot is not None and plot not in plan.measures and not plot.startswith(PREFIX):
        raise InputError(f"cannot plot {plot}; {choices_hint(plot, plan.measures)}")
    path = Path(out) if out is not None else plan.default_folder()

    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        stack.enter_context(claimed(path))
        known, kept_from = results_in_place(plan, path)
        if out is None:
            known = known | results_beside(plan, path) | {n: r for n, r in known.items() if not r["error"]}
        begin_sweep(path, plan.manifest | {"kept_from": kept_from}, known)
        finished = {point for point, result in known.items() if result["error"] is None}
        places = list(grid.places())
        if finished:
            log.info(f"{path} already holds {len(finished):,} of the {grid.size:,} points")
        shared, alone = (plan.tasks(finished, exclusive, stall_timeout_s) for exclusive in (False, True))
        side_by_side = run_on_cluster(shared, client) if client else run_locally(shared, jobs or core_count())
        bar = stack.enter_context(closing(NotebookProgress(base.name, grid.size, "points")))
        done, failed, tell = len(finished), 0, watch or (lambda now: bar.show(now.done) if bar.due else None)
        try:
            tell(SweepProgress(done, failed, grid.size))
            for results in (side_by_side, run_locally(alone, 1)):
                for result in stack.enter_context(closing(results)):
                    source = result.pop("source_sha256", None)
                    if result["error"] is None and source != plan.manifest["source_sha256"]:
                        result = failed_result(result["point"], _OTHER_SOURCE)
                    append_result(path, result | {"place": places[result["point"]]})
                    done, failed = done + 1, failed + (result["error"] is not None)
                    tell(SweepProgress(done, failed, grid.size))
        except (KeyboardInterrupt, RunError, OSError) as error:
            error.add_note(f"{path} holds {done:,} of {grid.size:,} points; the same command resumes it")
            raise
        return _publish(path, plot)


def _publish(path: Path, plot: str | None) -> Sweep:
    result = load_sweep(path)
    result.save_tables()
    if plot is not None:
        from testbed.studies.sweeps.plot import measures, sweep_figure

        if plot in measures(result):
            with replacing(path / "plot.png") as temporary:
                sweep_figure(result, plot).savefig(temporary, format="png")
        else:
            hint = choices_hint(plot, measures(result))
            log.warning(f"no plot, because no point has a value of {plot}; {hint}")
    return result
