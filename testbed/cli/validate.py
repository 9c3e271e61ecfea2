"""`testbed validate`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from nodes.runtime.radios import RADIOS
from testbed.cli import options
from testbed.cli.live import LiveRun
from testbed.cli.output import console, new_table, number, print_json, say
from testbed.cli.run import JunitOption

if TYPE_CHECKING:
    from testbed.studies.validation.result import Validation

_MAX_ROWS = 24


def validate(
    scenario: options.ScenarioArgument,
    assignments: options.SetOption = None,
    radio: options.RadioOption = None,
    slots: options.SlotsOption = None,
    seed: options.SeedOption = None,
    out: options.OutOption = None,
    margin: Annotated[
        float, typer.Option(metavar="SHARE", help="Differences and receiver errors below this never fail.")
    ] = 0.01,
    resolution: Annotated[
        float,
        typer.Option(metavar="SHARE", help="A run that cannot detect this relative error is too short."),
    ] = 0.2,
    model_runs: Annotated[
        int | None, typer.Option(metavar="N", help="Replicas on the model radio. Default: 3 to 64, by cost.")
    ] = None,
    junit: JunitOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Show theory, the model radio and the chosen radio side by side, with a verdict.

    Exits 3 if they differ, if an `expect` bound is not met, or if the run cannot tell.
    """
    from testbed.studies.validation import runner
    from testbed.studies.validation.junit import junit_report, validation_cases

    loaded = options.load(scenario, assignments, radio, slots, seed)
    with junit_report(junit, loaded.name) as cases:
        with LiveRun() as view:
            result = runner.validate(
                loaded, out=out, margin=margin, resolution=resolution, model_runs=model_runs, watch=view
            )
        cases += validation_cases(result)
        if as_json:
            print_json(result.to_dict())
        else:
            _print(result)
    if not result.passed:
        raise typer.Exit(3)


def _print(result: "Validation") -> None:
    from testbed.theory.prediction import standing

    summary, theory = result.run.summary, result.theory
    say(
        f"{summary['scenario']}: {summary['measured_slots']:,} slots on the {summary['radio']} radio; "
        f"the model column is the mean of {result.compared.model_runs} replicas\n"
    )
    console().print(_table(result))
    say("")
    if theory:
        say(f"theory ({standing(theory)}): {theory['method']}")
    for remark in result.remarks:
        say(f"note: {remark}")
    for each in result.expectations:
        if each.met:
            say(f"{'met' if each.applies else 'skipped'}: {each}")
    say(f"run folder: {result.run.path}\n")
    resolved = result.passed and result.compared.resolution
    say(
        result.verdict.upper()
        + (f", at a resolution of {resolved:.1%} of the throughput" if resolved else "")
    )
    for cause in result.causes:
        say(f"- {cause}")


def _table(result: "Validation") -> Any:
    radio, rows = result.run.summary["radio"], result.compared.rows
    heading = "optimum" if result.theory and result.theory["kind"] == "bound" else "theory"
    table = new_table("", heading, "model", radio if RADIOS[radio].has_samples else "this run", "")
    shown = rows
    if len(rows) > _MAX_ROWS:  # the totals and whatever differs come before the other nodes
        chosen = sorted(rows, key=lambda row: ("." in row.name, row.outcome != "differs"))[: _MAX_ROWS // 2]
        shown = [row for row in rows if row in chosen]
    for row in shown:
        measured = number(row.model, row.model_ci), number(row.radio, row.radio_ci)
        outcome: str | None = (
            "DIFFERS" if result.differences(row) else "unsettled" if row.outcome == "differs" else row.outcome
        )
        if heading == "optimum" and outcome == "agrees" and row.model_vs_theory:
            outcome = "agrees; not above the optimum" if row.radio_vs_model else "not above the optimum"
        table.add_row(row.name, number(row.theory), *measured, outcome)
    if len(shown) < len(rows):
        table.add_row(f"({len(rows) - len(shown)} more in --json)")
    return table
