"""`testbed run`."""

from typing import Annotated

import typer

from nodes.errors import RunError
from testbed.cli import options
from testbed.cli.summary import print_summary


def run(
    scenario: options.ScenarioArgument,
    assignments: options.SetOption = None,
    radio: options.RadioOption = None,
    slots: options.SlotsOption = None,
    seed: options.SeedOption = None,
    out: options.OutOption = None,
    record_iq: Annotated[bool, typer.Option("--record-iq", help="Keep the AP's samples as SigMF.")] = False,
    as_json: options.JsonOption = False,
) -> None:
    """Run a scenario, print its summary beside theory, and write a run folder."""
    from testbed import runner

    loaded = options.load(scenario, assignments, radio, slots, seed)
    try:
        result = runner.run(loaded, out=out, record_iq=record_iq)
    except (RunError, KeyboardInterrupt) as error:
        if partial := getattr(error, "run", None):
            print_summary(partial, as_json)
        raise
    print_summary(result, as_json)
