"""A sweep's folder: `sweep.json` says which sweep it is, and `points.jsonl` gains a line for each point."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nodes.errors import InputError
from testbed.results.display import Displayed
from testbed.results.files import open_in_place, replacing, write_json
from testbed.studies.sweeps.grid import Grid, place_key

if TYPE_CHECKING:
    import pyarrow as pa

#: In format 1 a result has only its point's number, and no paths vary together.
FORMAT_VERSION = 2
MANIFEST, JOURNAL = "sweep.json", "points.jsonl"
#: The latest result of each point, by the point's number.
PointResults = dict[int, dict[str, Any]]


@dataclass
class Sweep(Displayed):
    """What `sweep` and `load_sweep` return."""

    name: str  #: the scenario's
    path: Path  #: the sweep's folder
    vary: dict[str, list[Any]]  #: the values of each varied path, which is also the name of its column
    seeds: list[int]
    scenario: dict[str, Any] = field(repr=False)  #: resolved, before anything is varied
    table: "pa.Table" = field(repr=False)  #: a row for each point that was run, failed ones too
    together: list[list[str]] = field(default_factory=list)  #: the sets of paths that move in step

    @property
    def points(self) -> int:
        """The size of the grid, seeds included."""
        return Grid(self.vary, self.seeds, self.together).size

    @property
    def failed(self) -> int:
        """How many rows have an `error`."""
        return int(self.table.num_rows - self.table["error"].null_count)

    @property
    def complete(self) -> bool:
        """Whether every point has a row."""
        return bool(self.table.num_rows == self.points)

    def save_tables(self) -> None:
        """Write `table.parquet` and `table.csv`."""
        import pyarrow.parquet as pq

        from testbed.studies.sweeps.table import write_csv

        with replacing(self.path / "table.parquet") as temporary:
            pq.write_table(self.table, temporary)
        with replacing(self.path / "table.csv") as temporary:
            write_csv(self.table, temporary)


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Open a sweep folder, complete or not. Runs no code of the scenario's."""
    from testbed.studies.sweeps.table import build_table

    path = Path(folder)
    manifest = read_manifest(path)
    try:
        grid, scenario = grid_of(manifest), manifest["scenario"]
        table = build_table(grid, read_results(path, grid))
        return Sweep(scenario["name"], path, grid.vary, grid.seeds, scenario, table, grid.together)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the sweep in {path} is damaged: {error!r}") from error


def read_manifest(path: Path) -> dict[str, Any]:
    if not os.path.isfile(path / MANIFEST):
        raise InputError(f"{path} is not a sweep folder: it has no {MANIFEST}")
    try:
        manifest: dict[str, Any] = json.loads((path / MANIFEST).read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path / MANIFEST} is damaged: {error}") from error
    if newer:
        raise InputError(f"{path} has a newer format than this release reads; upgrade sdr-testbed")
    return manifest


def grid_of(manifest: dict[str, Any]) -> Grid:
    return Grid(manifest["vary"], manifest["seeds"], manifest.get("together", []))


def read_results(path: Path, grid: Grid) -> PointResults:
    """The results of the folder's own grid. A line truncated by a crash is a point that is still to run."""
    places = list(grid.places())
    numbers = {place_key(place): number for number, place in enumerate(places)}
    results = {}
    lines = (path / JOURNAL).read_bytes().splitlines() if (path / JOURNAL).is_file() else []
    for line in lines:
        try:
            result = json.loads(line)
            number = numbers[place_key(result["place"])] if "place" in result else result["point"]
            results[number] = {"place": places[number]} | {
                k: result[k] for k in ("error", "values", "theory")
            }
        except (ValueError, LookupError, TypeError, AttributeError):
            continue
    return results


def _journal_line(result: dict[str, Any]) -> bytes:
    return json.dumps(result).encode() + b"\n"


def begin_sweep(path: Path, manifest: dict[str, Any], results: PointResults) -> None:
    """Write what is known so far.

    The journal goes first. Its lines name their places, so it is as right under the old manifest as the new.
    """
    if not (path / MANIFEST).exists():
        write_json(path / MANIFEST, manifest)
    with replacing(path / JOURNAL) as temporary:
        temporary.write_bytes(b"".join(_journal_line({"point": n, **results[n]}) for n in sorted(results)))
    write_json(path / MANIFEST, manifest)


def append_result(path: Path, result: dict[str, Any]) -> None:
    with open_in_place(path / JOURNAL, "ab") as journal:
        journal.write(_journal_line(result))


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Make or take up a sweep's folder, and keep every other process out meanwhile."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}; choose another --out") from error
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"a sweep is running in {path}; wait for it, or choose another --out") from None
        except OSError:
            pass  # some network file systems have no locks
        if not (path / MANIFEST).exists() and any(e.name != f".{MANIFEST}.tmp" for e in path.iterdir()):
            raise InputError(f"{path} is not empty and holds no sweep; choose another --out")
        yield
    finally:
        os.close(lock)
