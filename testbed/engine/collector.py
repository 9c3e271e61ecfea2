"""Collects a run's slots into blocks, and passes each to the tally, the run folder and the watcher."""

import contextlib
import gc
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from nodes.runtime.host import AgentError
from testbed.engine.interrupts import uninterrupted
from testbed.results.block import Block
from testbed.results.display import NotebookProgress
from testbed.results.folder import RunFolder
from testbed.results.provenance import describe
from testbed.results.run import Run
from testbed.results.slots import SlotResult, block_from_results
from testbed.results.summary import summarise
from testbed.results.tally import Tally
from testbed.scenario.model import Scenario

_BLOCK_SECONDS = 0.25
_SAVE_SECONDS = 2.0
_ARTIFACT_SECONDS = 10.0
#: The threshold of Python's cycle collector during a run. With the usual one, a block's results live long
#: enough to cause full collections, which take a third of the plain loop's time.
_YOUNG_CONTAINERS = 100_000


@dataclass(frozen=True)
class Progress:
    """Given to a watcher several times a second."""

    tally: Tally  #: the totals so far
    block: Block  #: the newest slots
    seconds: float  #: since the start


Watcher = Callable[[Progress], None]


class Collector:
    def __init__(
        self,
        scenario: Scenario,
        out: str | os.PathLike[str] | None,
        store: bool,
        record_iq: bool,
        watch: Watcher | None,
    ) -> None:
        self._scenario, self._watch = scenario, watch
        self.tally = Tally(scenario)
        self.provenance = describe(scenario)
        self._bar = NotebookProgress(scenario.name, scenario.slots * scenario.replicas, "slots")
        self._results: list[SlotResult] = []
        self._blocks: list[Block] = []
        self._started = self._next_block = self._next_save = time.monotonic()
        self._next_artifacts = self._started + _ARTIFACT_SECONDS
        self._artifacts: dict[str, bytes] = {}
        self._resumed = False
        self._radio_details: Callable[[], dict[str, Any]] | None = None
        with uninterrupted():
            self.folder = RunFolder.create(scenario, out, record_iq) if store else None
            self._save()

    def take_over(self, reopen: Callable[[], RunFolder], tally: Tally, provenance: dict[str, Any]) -> None:
        """Resume an earlier run: its folder, tally and provenance replace this collector's."""
        with uninterrupted():
            self.folder, self.tally, self._resumed = reopen(), tally, True
            self.provenance = provenance
            self._started -= provenance.get("seconds", 0.0)
            self._save()

    @contextlib.contextmanager
    def following(self, radio_details: Callable[[], dict[str, Any]]) -> Iterator[None]:
        """Update the radio's details in the provenance at each save, and on leaving the context."""
        self._radio_details, thresholds = radio_details, gc.get_threshold()
        try:
            if 0 < thresholds[0] < _YOUNG_CONTAINERS:
                gc.set_threshold(_YOUNG_CONTAINERS)
            yield
        finally:
            if thresholds[0] < _YOUNG_CONTAINERS:  # else the user, or a run in another thread, has set it
                gc.set_threshold(*thresholds)
            self._radio_details, self.provenance["radio"] = None, radio_details()

    def keep_artifacts(self, artifacts: dict[str, bytes]) -> None:
        with uninterrupted():
            changed = {name: file for name, file in artifacts.items() if self._artifacts.get(name) != file}
            if self.folder:
                self.folder.save_artifacts(changed)
            self._artifacts |= changed

    def keep_artifacts_if_due(self, fetch: Callable[[], dict[str, bytes]]) -> None:
        if self.folder and (started := time.monotonic()) >= self._next_artifacts:
            with contextlib.suppress(AgentError):  # an agent may have nothing to give before the end
                self.keep_artifacts(fetch())
            self._next_artifacts = started + max(_ARTIFACT_SECONDS, 50 * (time.monotonic() - started))

    def discard_if_empty(self) -> None:
        """A new run that ends before its first slot leaves no folder."""
        if self.folder and not (self._resumed or self._results or self.tally.done.any() or self.tally.voids):
            with uninterrupted():
                folder, self.folder = self.folder, None
                folder.discard()

    def add_result(self, result: SlotResult) -> None:
        for report in result.reports:
            report.bursts = []
        self._results.append(result)
        if time.monotonic() >= self._next_block:
            self._add_results()

    def _add_results(self) -> None:
        self._next_block = time.monotonic() + _BLOCK_SECONDS
        if self._results:
            self.add_block(block_from_results(self._results, self._scenario))

    def add_block(self, block: Block) -> None:
        with uninterrupted():
            results, self._results = self._results, []
            self.tally.add(block)
            if self.folder:
                self.folder.add(block, results)
                if self.folder.full or time.monotonic() >= self._next_save:
                    self._save()
            elif self._scenario.record == "slots":
                self._blocks.append(block)
        if self._watch:
            self._watch(Progress(self.tally, block, time.monotonic() - self._started))
        elif self._bar.due:
            self._bar.show(int(self.tally.done.sum()))

    def _save(self) -> None:
        started = time.monotonic()
        self.provenance["seconds"] = round(started - self._started, 3)
        if self._radio_details:
            self.provenance["radio"] = self._radio_details()
        if self.folder:
            self.folder.save(summarise(self.tally, complete=False), self.tally.timeline, self.provenance)
        # With thousands of nodes a save takes a while; keep it to a small share of the run.
        self._next_save = started + max(_SAVE_SECONDS, min(10 * (time.monotonic() - started), 10.0))

    def finish(self, artifacts: dict[str, bytes], error: str | None) -> Run:
        with uninterrupted():
            self._watch = None
            self.keep_artifacts(artifacts)
            self._add_results()
            self._bar.close()
            self.provenance["seconds"] = round(time.monotonic() - self._started, 3)
            summary = summarise(self.tally, error is None, error)
            if self.folder:
                self.folder.finish()
                self.folder.save(summary, self.tally.timeline, self.provenance)
        path = self.folder.path if self.folder else None
        return Run(
            summary,
            self._scenario.to_dict(),
            self.provenance,
            self.tally.timeline,
            path,
            self._blocks,
            self._artifacts,
        )
