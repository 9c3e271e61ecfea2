"""`testbed sweep`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from nodes.errors import InputError, RunError
from testbed.cli import options
from testbed.cli.live import LiveSweep
from testbed.cli.output import console, new_table, number, print_json, say

if TYPE_CHECKING:
    from testbed.studies.sweeps.folder import Sweep

_MAX_ROWS = 24
_FILES = {"parquet": "table.parquet", "csv": "table.csv", "plot": "plot.png"}


def sweep(
    scenario: options.ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH=VALUES",
            help="A,B,C or FIRST:LAST:STEP or FIRST:LAST:xFACTOR, like aloha.q=0.1:0.9:0.1. Repeatable.",
        ),
    ] = None,
    together: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH,PATH", help="Varied paths that move in step instead of combining. Repeatable."
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, help="Seeds per point, from --seed on.")] = 1,
    assignments: options.SetOption = None,
    radio: options.RadioOption = None,
    slots: options.SlotsOption = None,
    seed: options.SeedOption = None,
    out: options.OutOption = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Processes. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    stall_timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Fail a point that finishes no slot for so long. Default: 120."),
    ] = None,
    plot: Annotated[str, typer.Option(metavar="COLUMN", help="What to draw and print.")] = "throughput",
    as_json: options.JsonOption = False,
) -> None:
    """Run a grid of values and seeds, and write a table and a plot.

    The same command again resumes the sweep, and more values or seeds add to it. Exits 1 if a point failed.
    """
    from testbed.studies.sweeps import runner
    from testbed.studies.sweeps.grid import parse_axes

    axes = parse_axes(vary or ())
    if not axes and seeds == 1:
        raise InputError("nothing to sweep; add --vary PATH=VALUES, like aloha.q=0.1:0.9:0.1, or --seeds N")
    sets = [[path.strip() for path in text.split(",")] for text in together or ()]
    loaded = options.load(scenario, assignments, radio, slots, seed)
    with LiveSweep() as view:
        result = runner.sweep(
            loaded,
            axes,
            seeds=seeds,
            together=sets,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            plot=plot,
            watch=view,
            stall_timeout_s=stall_timeout,
        )
    files = {
        key: str(file) if (file := result.path / name).exists() else None for key, name in _FILES.items()
    }
    if as_json:
        print_json(_as_json(result) | files)
    else:
        say(f"{result.name}: {result.points:,} points\n")
        console().print(_table(result, plot))
        say("\n" + "\n".join(f"{key}: {file}" for key, file in files.items() if file))
    if result.failed:
        row = next(row for row in result.table.to_pylist() if row["error"] is not None)
        place = ", ".join(f"{path}={row[path]}" for path in (*result.vary, "seed"))
        raise RunError(
            f"{result.failed:,} of {result.points:,} points failed, and the same command tries them again. "
            f"Point {row['point']} ({place}): {row['error']}"
        )


def _as_json(result: "Sweep") -> dict[str, Any]:
    from testbed.studies.sweeps.folder import FORMAT_VERSION

    return {
        "format_version": FORMAT_VERSION,
        "scenario": result.name,
        "vary": result.vary,
        "together": result.together,
        "seeds": result.seeds,
        "points": result.points,
        "failed": result.failed,
        "rows": result.table.to_pylist(),
        "path": str(result.path),
    }


def _table(result: "Sweep", measure: str) -> Any:
    """The means over the seeds, for the first combinations."""
    from testbed.studies.sweeps.table import mean_over_seeds, theory_column

    table = new_table(*result.vary, measure, "theory", left=len(result.vary))
    seeds = len(result.seeds)
    for start in range(0, min(result.points, _MAX_ROWS * seeds), seeds):
        rows = result.table.slice(start, seeds).to_pylist()
        mean, width = mean_over_seeds(rows, measure)
        failed = all(row["error"] is not None for row in rows)
        measured = "failed" if failed else number(mean, None if width is None else [-width, width])
        cells = [str(rows[0][path]) for path in result.vary]
        table.add_row(*cells, measured, number(mean_over_seeds(rows, theory_column(measure))[0]))
    if (hidden := result.points // seeds - _MAX_ROWS) > 0:
        table.add_row(f"({hidden:,} more)")
    return table
