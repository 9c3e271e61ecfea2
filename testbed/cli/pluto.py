"""`testbed pluto`: tools for real and emulated devices."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nodes.errors import InputError, RunError
from testbed.cli.output import console, print_json, say

if TYPE_CHECKING:
    from testbed.radios.streaming.doctor import Diagnosis

app = typer.Typer(help="Check, configure, silence or emulate ADALM-Plutos.", no_args_is_help=True)

Uris = Annotated[
    list[str],
    typer.Argument(metavar="URI...", help="Like ip:HOST, usb:BUS.ADDRESS.5 or driver=uhd,serial=SERIAL."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


@app.command()
def doctor(
    uris: Uris,
    sample_rate: Annotated[str, typer.Option(help="The rate to stream at.")] = "1 MHz",
    seconds: Annotated[float, typer.Option(help="How long to stream each way.")] = 2.0,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write one JSON file to attach to a bug report.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Check the libraries, each device, and what this host can sustain. Nothing is transmitted."""
    from nodes.runtime.radios import family_of
    from testbed.radios.streaming.doctor import bug_report, diagnose
    from testbed.results.files import write_json
    from testbed.scenario.units import parse_hertz

    try:
        rate_hz = parse_hertz(sample_rate)
    except ValueError as error:
        raise InputError(f"--sample-rate: {error}") from None
    for family in map(family_of, uris):
        lowest, highest = family.sample_rate_hz
        if not lowest <= rate_hz <= highest:
            raise InputError(
                f"--sample-rate must be from {lowest / 1e3:g} kHz to {highest / 1e6:g} MHz "
                f"for the {family.name}"
            )
    if not 0.1 <= seconds <= 3600:
        raise InputError("--seconds must be from 0.1 to 3600")
    if report is None:
        diagnosis = diagnose(uris, rate_hz, seconds)
    else:
        if report.exists() or not report.parent.is_dir():
            raise InputError(f"--report must name a new file in a folder that exists, not {report}")
        diagnosis, contents = bug_report(uris, rate_hz, seconds)
        write_json(report, contents)
    if as_json:
        print_json(diagnosis.to_dict())
    else:
        _print_diagnosis(diagnosis)
    if not diagnosis.healthy:
        raise typer.Exit(1)


@app.command()
def config(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="`ap`, and each node's name.")],
    out: Annotated[Path, typer.Option(help="The folder to write.")] = Path("fleet"),
    subnet: Annotated[
        str | None, typer.Option(help="The first device's subnet; the next ones follow.")
    ] = None,
    xo: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HZ", help="A device's true oscillator frequency.")
    ] = None,
    profile: Annotated[
        str | None, typer.Option(help="An RF profile. Adds systemd units that keep to its limits.")
    ] = None,
    usb_mode: Annotated[str, typer.Option(help="rndis (Linux, Windows), ncm (macOS) or ecm.")] = "rndis",
) -> None:
    """Write a config.txt for each device of a fleet, a udev rule and the scenario's radio block."""
    from testbed.radios.pluto import fleet

    members = fleet.plan_fleet(names, subnet or fleet.FIRST_SUBNET, _pairs("--xo", xo, int))
    fleet.write_files(fleet.render_fleet(members, profile, usb_mode), out)
    for member in members:
        say(f"{member.name}: {member.uri}, from {out / member.name / 'config.txt'}")
    say("Copy each config.txt to its Pluto's drive, one device at a time, and eject the drive.")


@app.command()
def silence(uris: Uris) -> None:
    """Switch off each device's transmitter, whoever left it on."""
    from nodes.runtime.radios import family_of

    failures = []
    for uri in uris:
        try:
            family_of(uri).silence(uri)
            say(f"{uri} is silent")
        except RunError as error:
            failures.append(str(error))
    if failures:
        raise RunError("\n".join(failures))


@app.command()
def emulate(
    context: typer.Context,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="By default: ap, a, b and c.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The first device's port; 0 picks any.")] = 0,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    speed: Annotated[float, typer.Option(help="Air seconds in a wall second, at most.")] = 1.0,
    patience: Annotated[
        float | None, typer.Option(help="Seconds to wait for a late client; 0 is true to hardware.")
    ] = None,
    ppm: Annotated[list[str] | None, typer.Option(metavar="NAME=PPM", help="An oscillator's error.")] = None,
    path_loss: Annotated[
        float | None, typer.Option(metavar="DB", help="Between any two devices. By default 36 to 46.")
    ] = None,
    impairments: Annotated[
        str, typer.Option(help="none, pluto, or a block like '{doppler: 3, neighbours: [{duty: 0.1}]}'.")
    ] = "pluto",
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND:NAME:AT[:DURATION]", help="underflow, late, overflow, slip, stall or disconnect."
        ),
    ] = None,
    like: Annotated[
        list[str] | None,
        typer.Option(metavar="[NAME=]KIND", help="pluto, uhd, lime, bladerf, hackrf or rtlsdr: all, or one."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Serve emulated devices on 127.0.0.1 until Ctrl-C."""
    import signal
    import threading

    from testbed.emulator.server import Emulator
    from testbed.emulator.settings import bench_from_options, kinds_of

    bench = bench_from_options(
        fault or [],
        impairments,
        speed=speed,
        patience=patience,
        ppm=_pairs("--ppm", ppm, float),
        path_loss_db=path_loss,
        path_spread_db=None if path_loss is None else 0,
    )
    names = names or ["ap", "a", "b", "c"]
    for_all = [context.obj or "pluto", *(text for text in like or [] if "=" not in text)][-1]
    kinds = kinds_of(names, _pairs("--like", [text for text in like or [] if "=" in text], str), for_all)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with Emulator(names, bench, seed, port, kinds) as emulator:
        lines = [f"{name}: {uri} ({emulator.ppm[name]:+.1f} ppm)" for name, uri in emulator.uris.items()]
        say(json.dumps({"uris": emulator.uris, "ppm": emulator.ppm}) if as_json else "\n".join(lines))
        console().file.flush()
        stop.wait()


def _pairs(option: str, texts: list[str] | None, number: type) -> dict:
    pairs = {}
    for text in texts or []:
        name, _, value = text.partition("=")
        try:
            pairs[name] = number(value)
        except ValueError:
            kind = "a whole number" if number is int else "a number"
            raise InputError(f"{option} takes a name, `=` and {kind}, not {text!r}") from None
    return pairs


def _print_diagnosis(diagnosis: "Diagnosis") -> None:
    lines = [", ".join(f"{name} {version}" for name, version in diagnosis.versions.items())]
    for device in diagnosis.devices:
        lines += ["", f"{device.uri}: {'FAILED' if device.problems else 'ok'}"]
        if device.latency_ms is not None:
            lines.append(f"  device    {device.model}, firmware {device.firmware}, serial {device.serial}")
            lines.append(f"  latency   {device.latency_ms:.2f} ms")
        for direction, stream in (("receive", device.receive), ("transmit", device.transmit)):
            if stream is not None:
                lines.append(
                    f"  {direction:9} {stream.rate_hz / 1e6:.3f} MS/s, {stream.gaps} gap(s), "
                    f"longest pause {stream.longest_pause_ms:.0f} ms"
                )
        lines += [f"  undone    {leftover}" for leftover in device.left_behind]
        lines += [f"  problem   {problem}" for problem in device.problems]
    if diagnosis.slot_ms is not None:
        lines += [
            "",
            f"This host should sustain slots of {diagnosis.slot_ms:g} ms or more; "
            f"{diagnosis.replicas} replicas keep them busy.",
        ]
    say("\n".join(lines))
