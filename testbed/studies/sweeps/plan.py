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
from testbed.results.moved_inputs import file_in, moved_to, with_paths
from testbed.results.provenance import input_hashes, source_hash, user_classes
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
        #: By input: all its hashes. The arrivals that a trace gives a group depend on the group's size.
        self._versions: dict[str, set[str]] = {}
        self._exclusive: list[bool] = []
        groups: dict[str, None] = {}
        known_notes = notes_on(base.with_values({"record": "summary"}))
        for combination in grid.combinations():
            scenario = self._scenario(combination)
            self._exclusive.append(_runs_alone(scenario))
            announce(scenario, known=known_notes)
            for name, digest in input_hashes(scenario).items():
                self._file_hashes[name] = digest
                self._versions.setdefault(name, set()).add(digest)
            groups |= dict.fromkeys(group.name for group in scenario.groups)
        #: By path, with the files that the varied values replace.
        self._inputs = {
            file_in(name): digest for name, digest in (input_hashes(base) | self._file_hashes).items()
        }
        self.measures = [*metrics(), *(f"{name}.{key}" for name in groups for key in group_keys())]
        self.manifest: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "version": metadata.version("sdr-testbed"),
            "source_sha256": source_hash(),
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
        return all(
            digest in self._versions.get(self.with_own_paths(name), {digest})
            for name, digest in stored["files"].items()
        )

    def with_own_paths(self, stored: Any) -> Any:
        """A part of a stored sweep, with its input files where this one has them."""
        return moved_to(stored, self._inputs)

    def default_folder(self) -> Path:
        """Named after the sweep's contents, so that the same command finds it again, even after a move."""
        name = re.sub(r"[^\w.-]+", "-", self.base.name)
        contents = self.manifest | {"files": list(self._file_hashes.values())}
        digest = _digest(with_paths(contents, lambda file: self._inputs.get(file, file)))
        return Path("runs", f"sweep-{name}-{digest[:8]}")

    def tasks(self, finished: set[int], exclusive: bool, stall_timeout_s: float | None) -> Iterator[Task]:
        seeds = self.grid.seeds
        for number, combination in enumerate(self.grid.combinations()):
            first = number * len(seeds)
            missing = [(point, seed) for point, seed in enumerate(seeds, first) if point not in finished]
            if not missing or self._exclusive[number] != exclusive:
                continue
            scenario = self._scenario(combination)
            resolved, classes = scenario.to_dict(), user_classes(scenario)
            hashes = {  # as planned
                name: digest if digest in self._versions.get(name, ()) else None
                for name, digest in input_hashes(scenario).items()
            }
            parcel = wrap(classes) if classes else None
            theory_by_seed = scenario.link_follows_seed
            for point, seed in missing:
                yield {
                    "point": point,
                    "scenario": resolved | {"seed": seed},
                    "theory": point == first or theory_by_seed,
                    "input_sha256": hashes,
                    "user_code": parcel,
                    "stall_timeout_s": stall_timeout_s,
                }


def _runs_alone(scenario: Scenario) -> bool:
    """Whether a run needs an exclusive resource: the RF channel, real time, or a fixed port."""
    radio = scenario.radio.traits
    return radio.exclusive or (bool(radio.stations) and split_address(scenario.coordinator.listen)[1] != 0)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()
