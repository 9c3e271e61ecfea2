"""A sweep's points, checked before the first one runs, and what identifies their results."""

import hashlib
import json
import re
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from nodes.errors import InputError
from nodes.user_code.parcel import wrap
from nodes.wire.security import split_address
from testbed.results.metrics import group_keys, metrics
from testbed.results.provenance import input_hashes, user_classes
from testbed.scenario.model import Scenario
from testbed.scenario.notes import announce, notes_on
from testbed.studies.sweeps.folder import FORMAT_VERSION
from testbed.studies.sweeps.grid import Grid
from testbed.studies.sweeps.pool import Task
from testbed.studies.validation.expect import check_paths


class SweepPlan:
    """A grid whose every point is known to be a valid scenario."""

    def __init__(self, base: Scenario, grid: Grid) -> None:
        self.base, self.grid = base, grid
        self._file_hashes: dict[str, str] = {}
        self._exclusive: list[bool] = []
        groups: dict[str, None] = {}
        known_notes = notes_on(base.with_values({"record": "summary"}))
        for combination in grid.combinations():
            scenario = self._scenario(combination)
            self._exclusive.append(_runs_alone(scenario))
            announce(scenario, known=known_notes)
            self._file_hashes |= input_hashes(scenario)
            groups |= dict.fromkeys(group.name for group in scenario.groups)
        self.measures = [*metrics(), *(f"{name}.{key}" for name in groups for key in group_keys())]
        self.manifest: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "version": metadata.version("sdr-testbed"),
            "vary": grid.vary,
            "seeds": grid.seeds,
            "together": grid.together,
            "files": self._file_hashes,
            "scenario": base.to_dict(),
        }

    def _scenario(self, combination: dict[str, Any]) -> Scenario:
        try:
            scenario = self.base.with_values({**combination, "record": "summary"})
            check_paths(scenario)
        except InputError as error:
            if not combination:
                raise
            where = ", ".join(f"{path}={json.dumps(value)}" for path, value in combination.items())
            raise InputError(f"at {where}: {error}") from None
        return scenario

    def has_same_files(self, stored: dict[str, Any]) -> bool:
        """Whether the files behind a stored sweep's results are still as they were."""
        if "files" not in stored:  # format 1 has one hash of them all
            return bool(stored["fingerprint"] == _digest(list(self._file_hashes.values())))
        ours = self.manifest["files"]
        return all(ours.get(file, digest) == digest for file, digest in stored["files"].items())

    def default_folder(self) -> Path:
        """Named after the sweep's contents, so that the same command finds it again."""
        name = re.sub(r"[^\w.-]+", "-", self.base.name)
        return Path("runs", f"sweep-{name}-{_digest(self.manifest)[:8]}")

    def tasks(self, finished: set[int], exclusive: bool) -> Iterator[Task]:
        seeds = self.grid.seeds
        for number, combination in enumerate(self.grid.combinations()):
            first = number * len(seeds)
            missing = [(point, seed) for point, seed in enumerate(seeds, first) if point not in finished]
            if not missing or self._exclusive[number] != exclusive:
                continue
            scenario = self._scenario(combination)
            resolved, classes = scenario.to_dict(), user_classes(scenario)
            hashes = {name: self._file_hashes.get(name) for name in input_hashes(scenario)}  # as planned
            parcel = wrap(classes) if classes else None
            theory_by_seed = scenario.link_follows_seed
            for point, seed in missing:
                yield {
                    "point": point,
                    "scenario": resolved | {"seed": seed},
                    "theory": point == first or theory_by_seed,
                    "input_sha256": hashes,
                    "user_code": parcel,
                }


def _runs_alone(scenario: Scenario) -> bool:
    """Whether a run needs an exclusive resource: the RF channel, real time, or a fixed port."""
    radio = scenario.radio.traits
    return radio.exclusive or (bool(radio.stations) and split_address(scenario.coordinator.listen)[1] != 0)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
