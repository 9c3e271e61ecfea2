"""`testbed calibrate`."""

from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli import options, output

if TYPE_CHECKING:
    from testbed.scenario.calibration import Share
    from testbed.studies.calibration.measure import CalibrationRun


def calibrate(
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="Gives the radio, the modem and the stations.")
    ] = "capture",
    assignments: options.SetOption = None,
    radio: options.RadioOption = None,
    trials: Annotated[int, typer.Option(metavar="N", help="Slots for each point.")] = 400,
    packets: Annotated[
        int | None, typer.Option(metavar="N", help="Most packets at once. Default: the stations, up to 16.")
    ] = None,
    levels: Annotated[
        int | None, typer.Option(metavar="N", help="Power levels. Default: those that the scenario uses.")
    ] = None,
    seed: options.SeedOption = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Measure a waveform radio's link, for use as `link: {measured: FILE}`."""
    from rich.progress import Progress

    from testbed.studies.calibration import measure

    # The scenario may name the very file that is about to be made.
    loaded = options.load(scenario, [*(assignments or ()), "link=capture"], radio, seed=seed)
    console = output.console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("calibrating", total=None)
        result = measure.calibrate(
            loaded,
            trials=trials,
            packets=packets,
            levels=levels,
            out=out,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    if as_json:
        paths = {"file": str(result.file), "plot": str(result.plot)}
        output.print_json(result.calibration.model_dump(mode="json", exclude={"cells"}) | paths)
    else:
        _print(result)


def _share(share: "Share") -> str:
    return "{:.3f} ({:.3f}-{:.3f})".format(share.chance, *share.interval)


def _print(result: "CalibrationRun") -> None:
    calibration = result.calibration
    for claim, value_db in (
        ("99% of lone packets are decoded from an Es/N0 of", calibration.snr_needed_db),
        ("90% of stronger packets are captured from a ratio of", calibration.ratio_needed_db),
    ):
        output.say(f"{claim}: {'not reached' if value_db is None else f'{value_db:g} dB'}")
    table = output.new_table(
        "equal packets", "a given one decoded", "all decoded", "virtual packet decoded", left=0
    )
    for point, virtual in zip(calibration.equal, calibration.virtual[1:], strict=True):
        table.add_row(str(point.packets), _share(point), _share(point.all_passed), _share(virtual))
    output.console().print("", table, "")
    output.say(f"Plots: {result.plot}\nUse it with --set link.measured={result.file}")
