"""The points of a sweep that need not be run, because an earlier sweep has them."""

import contextlib
import logging
import warnings
from pathlib import Path
from typing import Any

from nodes.errors import InputError
from testbed.scenario.load import load_scenario
from testbed.scenario.notes import ScenarioNote
from testbed.studies.sweeps.folder import MANIFEST, PointResults, grid_of, read_manifest, read_results
from testbed.studies.sweeps.grid import place_key
from testbed.studies.sweeps.plan import SweepPlan

log = logging.getLogger("testbed.sweep")


def results_in_place(plan: SweepPlan, path: Path) -> tuple[PointResults, list[str]]:
    """What the sweep's own folder holds, and the other releases that ran some of it.

    Raises InputError unless the plan is that sweep, or more of it.
    """
    if not (path / MANIFEST).exists():
        return {}, []
    stored = read_manifest(path)
    try:
        difference = _difference(plan, stored) or _shrinkage(plan, stored)
        releases = [str(each) for each in stored.get("kept_from", [])]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path / MANIFEST} is damaged: {error!r}") from error
    if difference:
        raise InputError(
            f"{path} holds a sweep that differs in the {difference}; repeat its command, perhaps with more "
            "values or seeds, or choose another --out"
        )
    results = _renumbered(plan, path, stored)
    if not any(each["error"] is None for each in results.values()):
        return results, []
    if not _has_same_source(plan, stored):
        if "source_sha256" in stored and stored.get("version") == plan.manifest["version"]:
            raise InputError(
                f"sdr-testbed's own source has changed since the sweep in {path} ran, and one table must not "
                "mix the two; put the earlier source back, or choose another --out"
            )
        releases.append(str(stored.get("version")))
    if releases:
        log.warning(
            f"warning: points in {path} were run by release {' and '.join(releases)}, and are kept. If a "
            "protocol has changed since, choose another --out"
        )
    return results, releases


def _has_same_source(plan: SweepPlan, stored: dict[str, Any]) -> bool:
    """Releases up to 0.2.0 stored no hash of it."""
    return all(stored.get(key) == plan.manifest[key] for key in ("version", "source_sha256"))


def results_beside(plan: SweepPlan, path: Path) -> PointResults:
    """The finished points of the same scenario's other sweeps, in the default folders beside `path`."""
    found: PointResults = {}
    for other in sorted(path.parent.glob(f"{path.name.rpartition('-')[0]}-????????")):
        # Such a folder may be damaged or may still be starting, and that is no reason to stop this sweep.
        with contextlib.suppress(InputError, OSError, KeyError, TypeError, ValueError, AttributeError):
            stored = read_manifest(other)
            if (
                other != path
                and _has_same_source(plan, stored)
                and not stored.get("kept_from")
                and not _difference(plan, stored)
            ):
                found |= {
                    n: each for n, each in _renumbered(plan, other, stored).items() if not each["error"]
                }
    return found


def _difference(plan: SweepPlan, stored: dict[str, Any]) -> str | None:
    """What makes a stored sweep's results another experiment's."""
    grid = grid_of(stored)
    if grid.vary.keys() != plan.grid.vary.keys():
        return "varied paths"
    # An older release spelt out fewer keys. Loading fills them in, once it is clear that the agents are ours.
    ours = plan.manifest["scenario"]
    theirs = plan.with_own_paths(stored["scenario"]) | {"seed": ours["seed"]}
    with warnings.catch_warnings(action="ignore", category=ScenarioNote):
        if theirs != ours and not (_within(theirs, ours) and load_scenario(theirs).to_dict() == ours):
            return "scenario values"
    if not plan.has_same_files(stored):
        return "contents of the files that the scenario names"
    return None


def _within(part: Any, whole: Any) -> bool:
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(key in whole and _within(value, whole[key]) for key, value in part.items())
    if isinstance(part, list) and isinstance(whole, list):
        return len(part) == len(whole) and all(map(_within, part, whole))
    return bool(part == whole)


def _shrinkage(plan: SweepPlan, stored: dict[str, Any]) -> str | None:
    grid = grid_of(stored)
    if not set(grid.seeds) <= set(plan.grid.seeds):
        return "seeds, some of which this one leaves out"
    if not set(map(place_key, grid.combinations())) <= set(map(place_key, plan.grid.combinations())):
        return "varied values, some of which this one leaves out"
    return None


def _renumbered(plan: SweepPlan, path: Path, stored: dict[str, Any]) -> PointResults:
    numbers = {place_key(place): number for number, place in enumerate(plan.grid.places())}
    by_key = {place_key(each["place"]): each for each in read_results(path, grid_of(stored)).values()}
    return {numbers[key]: result for key, result in by_key.items() if key in numbers}
