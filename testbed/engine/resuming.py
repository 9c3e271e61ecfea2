"""Going on with an incomplete run. Its agents are rebuilt by replaying its slots."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from nodes.errors import InputError
from nodes.user_code.modules import search_beside
from nodes.wire.hosting import Played
from testbed.engine.collector import Collector
from testbed.engine.medium import BlockSource
from testbed.engine.recorded_slots import COLUMNS, RecordReader
from testbed.engine.session import Session
from testbed.results.folder import RunFolder
from testbed.results.kept_iq import kept_iq
from testbed.results.lock import FolderLock
from testbed.results.moved_inputs import file_in, moved_to, possible_moves, with_paths
from testbed.results.provenance import describe, input_hashes
from testbed.results.record import from_table, to_table
from testbed.results.run import MAC_COLUMNS, Run, load_run
from testbed.results.slots import SlotResult, block_from_results
from testbed.results.tally import Tally
from testbed.scenario.load import load_scenario
from testbed.scenario.model import Scenario

log = logging.getLogger("testbed.resume")

_PIECE_ROWS = 2048
_NEWS_SECONDS = 15.0
_MOST_MOVES_TRIED = 16
_SOURCE_CHANGED = "sdr-testbed's own source has changed since the run began"
_WHY_IT_DIFFERS = (
    "An agent must depend on nothing but its seed and its feedback, and floating-point results can differ"
    " between processors and library versions"
)


class _Refusal(InputError):
    """Already says that the run cannot be resumed."""


@contextmanager
def _refusing(folder: Path) -> Iterator[None]:
    try:
        yield
    except _Refusal:
        raise
    except InputError as error:
        raise _Refusal(f"cannot resume {folder}: {error}") from error


def scenario_to_resume(folder: str | os.PathLike[str]) -> Scenario:
    """The scenario of an incomplete run."""
    return _scenario_of(load_run(folder))


def _scenario_of(run: Run) -> Scenario:
    assert run.path is not None
    with _refusing(run.path):
        if run.summary["complete"]:
            raise InputError("it is complete")
        hashes, refusals = run.provenance.get("input_sha256", {}), []
        for moves in islice(possible_moves(hashes, run.path), _MOST_MOVES_TRIED):
            try:
                return _load_moved(run, hashes, moves)
            except InputError as error:
                refusals.append(error)
        raise refusals[0]


def _load_moved(run: Run, hashes: dict[str, str], moves: dict[str, str]) -> Scenario:
    """The run's scenario with its inputs at these paths. Raises InputError unless they are as they were."""
    assert run.path is not None
    search_beside(Path(file) for file in moves.values() if file.endswith(".py"))
    moved = with_paths(run.scenario, lambda file: moves.get(file, file))
    try:
        scenario = load_scenario(run.path / "scenario.yaml" if moved == run.scenario else moved)
    except InputError as error:
        if lost := [file for file in moves.values() if not os.path.exists(file)]:
            raise InputError(
                f"{lost[0]} is gone, and no file of that name and contents is near the run; put it back, or"
                " resume from the folder that holds it"
            ) from error
        raise
    now = input_hashes(scenario)
    files = [file_in(name) for name in now]
    for name, digest in hashes.items():
        name = moved_to(with_paths(name, moves.__getitem__), files)
        if now.get(name) != digest:
            raise InputError(f"{name} has changed since the run began; put the earlier one back")
    return scenario


class Unfinished:
    """An incomplete run, locked. Its folder stays as it is until a replay has agreed with it."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        path = load_run(folder).path
        assert path is not None
        self._path = path
        with _refusing(path):
            self.lock = FolderLock(path)
            try:
                self._open()
            except BaseException:
                self.lock.release()
                raise
        self._replayed, self._next_news = 0, 0.0

    def _open(self) -> None:
        self._saved_ns = self._last_save_ns()
        self.run = load_run(self._path)
        self.scenario = _scenario_of(self.run)
        self._now = describe(self.scenario)
        source = self._now["source_sha256"]
        self._source_changed = self.run.provenance.get("source_sha256", source) != source
        self._tally = Tally(self.scenario)
        self._columns: list[str] | None = None
        #: False if its record mixes the replicas, as that of a `BlockSource` does not.
        self.in_sequence = True
        self._rows = self._read_record() if self.run.has_record else self._read_timeline()
        self.record_iq = any(self._path.glob("iq.sigmf-*"))
        counted = self._rows - self._tally.voids.total()
        self._iq = kept_iq(self._path / "iq", counted) if self.record_iq else None

    def _read_record(self) -> int:
        """The record decides how far the run got, since it may be a save ahead of the summary."""
        rows, replicas, slots = 0, self.scenario.replicas, self.scenario.slots
        for table in self.run.record_parts():
            block = from_table(table, self.run.provenance["traces"])
            if block.replica.max() >= replicas or block.slot.max() >= slots:
                raise InputError("its scenario.yaml does not fit its record")
            place = block.replica.astype(np.int64) * slots + block.slot
            self.in_sequence &= bool((place == np.arange(rows, rows + len(block))).all())
            self._tally.add(block)
            self._columns, rows = table.column_names, rows + len(block)
        return rows

    def _read_timeline(self) -> int:
        """Without a record the run is repeated, and checked against its totals."""
        summary, done = self.run.summary, self.run.timeline.slots.sum(axis=1)
        lacking = "it kept no per-slot record (record: summary), and"
        if self.scenario.radio.traits.real_time and done.any():
            raise InputError(f"{lacking} a run on {self.scenario.radio.traits.title} cannot be repeated")
        if done.any() and (summary["void_slots"] or summary.get("missing_slots")):
            raise InputError(f"{lacking} its faults cannot be repeated")
        return int(done.sum())

    def results_after(self, session: Session, collector: Collector) -> Iterator[SlotResult]:
        """Replay in a session, hand the folder to the collector, and return the slots that are left."""
        self._announce()
        if self.run.has_record and (problem := session.replay(self._played())):
            raise self._differs(problem)
        results = session.results()
        if not self.run.has_record:
            old = islice(results, self._rows)
            while piece := list(islice(old, _PIECE_ROWS // 8)):
                self._tally.add(block_from_results(piece, self.scenario))
                self._advance(len(piece))
        self._hand_over(collector)
        return results

    def replay_blocks(self, source: BlockSource, collector: Collector) -> None:
        """Replay on a radio that runs the whole scenario by itself, and hand the folder to the collector."""
        self._announce()
        columns = [
            name for name in MAC_COLUMNS if name != "backlog" or not self.scenario.network.tracks_packets
        ]
        stored = self.run.record_parts(columns)
        ahead: pa.Table = None  # of the record: read, and not yet compared
        timeline = self._tally.timeline if self.run.has_record else self.run.timeline
        with closing(source.blocks(timeline.slots.sum(axis=1).tolist())) as blocks:
            for block in blocks:
                if self.run.has_record:
                    while ahead is None or len(ahead) < len(block):
                        ahead = next(stored) if ahead is None else pa.concat_tables([ahead, next(stored)])
                    replayed = to_table(block, self.scenario.trace_names).select(columns)
                    self._compare(replayed, ahead.slice(0, len(block)).select(columns))
                    ahead = ahead.slice(len(block))
                else:
                    self._tally.add(block)
                self._advance(len(block))
        self._hand_over(collector)

    def _compare(self, replayed: pa.Table, recorded: pa.Table) -> None:
        if not replayed.equals(recorded):
            pairs = zip(replayed.to_pylist(), recorded.to_pylist(), strict=True)
            row = next(old for new, old in pairs if new != old)
            raise self._differs(f"slot {row['slot']} of replica {row['replica']} came out differently")

    def _played(self) -> Iterator[Played]:
        reader = RecordReader(self.scenario.network)
        for table in self.run.record_parts():
            for piece in table.select([c for c in COLUMNS if c in table.column_names]).to_batches(
                _PIECE_ROWS
            ):
                yield from (reader.read(row) for row in piece.to_pylist() if row["void"] is None)
                self._advance(len(piece))

    def _hand_over(self, collector: Collector) -> None:
        with _refusing(self._path):
            if self._last_save_ns() != self._saved_ns:  # by a process that took no lock
                raise InputError("another process is running it")
        if not self.run.has_record:
            new, old = self._tally.timeline, self.run.timeline
            for name in ("slots", "attempts", "delivered"):
                ours, theirs = getattr(new, name).sum(axis=1), getattr(old, name).sum(axis=1)
                if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-12, atol=1e-6):
                    raise self._differs("the totals came out differently")
        slots, provenance = int(self._tally.done.sum()), self.run.provenance
        entry = {
            key: self._now[key]
            for key in ("started", "versions", "platform", "source_sha256", "input_sha256")
        }
        entry |= {"after_slots": slots, "radio_before": provenance["radio"]}
        provenance = provenance | {"resumed": [*provenance.get("resumed", ()), entry]}
        collector.take_over(
            lambda: RunFolder.reopen(
                self.scenario, self._path, self.lock, self._rows, self._columns, self._iq
            ),
            self._tally,
            provenance,
        )
        if self._source_changed:
            log.warning("warning: %s. The replay agrees with its slots so far", _SOURCE_CHANGED)
        log.info("the run goes on after %s slots", f"{slots:,}")

    def _last_save_ns(self) -> int:
        return (self._path / "summary.json").stat().st_mtime_ns

    def _differs(self, problem: str) -> InputError:
        why = f"{_SOURCE_CHANGED}; put the earlier one back" if self._source_changed else _WHY_IT_DIFFERS
        return _Refusal(f"cannot resume {self._path}: the replay differs from it: {problem}. {why}")

    def _announce(self) -> None:
        self._next_news = time.monotonic() + _NEWS_SECONDS
        if self._rows:
            log.info("replaying %s slots to rebuild the agents", f"{self._rows:,}")

    def _advance(self, rows: int) -> None:
        self._replayed += rows
        if time.monotonic() >= self._next_news:
            self._next_news = time.monotonic() + _NEWS_SECONDS
            log.info("replayed %d%%", 100 * self._replayed // self._rows)
