"""`testbed run`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from nodes.errors import InputError, RunError
from testbed.cli import options
from testbed.cli.live import LiveRun
from testbed.cli.output import print_json, say, say_on_stderr
from testbed.cli.summary import print_summary

JunitOption = Annotated[
    Path | None, typer.Option("--junit", metavar="FILE", help="Write the verdicts as JUnit XML.")
]


def run(
    scenario: options.ScenarioArgument,
    assignments: options.SetOption = None,
    radio: options.RadioOption = None,
    slots: options.SlotsOption = None,
    seed: options.SeedOption = None,
    out: options.OutOption = None,
    record_iq: Annotated[bool, typer.Option("--record-iq", help="Keep the AP's samples as SigMF.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with an incomplete run. Give its folder as SCENARIO.")
    ] = False,
    junit: JunitOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Run a scenario, print its summary beside theory, and write a run folder.

    Exits 3 if a bound in the scenario's `expect` block is not met.
    """
    from testbed.engine import runner
    from testbed.studies.validation.expect import check_expectations, check_paths
    from testbed.studies.validation.junit import expectation_cases, junit_report

    if not resume:
        loaded = options.load(scenario, assignments, radio, slots, seed)
    elif any((assignments, radio, slots, seed, out, record_iq)):
        raise InputError(
            "a resumed run keeps its scenario and its folder; give only --junit or --json with it"
        )
    else:
        from testbed.engine.resuming import scenario_to_resume

        loaded = scenario_to_resume(scenario)
    check_paths(loaded)
    with junit_report(junit, loaded.name) as cases:
        try:
            with LiveRun() as view:
                result = runner.run(
                    scenario if resume else loaded, out=out, record_iq=record_iq, watch=view, resume=resume
                )
        except (RunError, KeyboardInterrupt) as error:
            partial = getattr(error, "run", None)
            if partial and (partial.path or as_json):
                print_summary(partial, as_json)
            if partial and partial.path and (partial.has_record or not partial.radio.real_time):
                error.add_note(f"to go on: testbed run --resume {shlex.quote(str(partial.path))}")
            raise
        expectations = check_expectations(loaded, result.summary)
        cases += expectation_cases(expectations)
        if as_json and expectations:
            verdicts = [each.to_dict() for each in expectations]
            print_json(result.summary | {"path": str(result.path), "expectations": verdicts})
        else:
            print_summary(result, as_json)
    for each in expectations:
        if not each.met:
            say_on_stderr(f"NOT MET: {each}")
        elif not as_json:
            say(f"{'met' if each.applies else 'skipped'}: {each}")
    if not all(each.met for each in expectations):
        raise typer.Exit(3)
