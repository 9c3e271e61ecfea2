"""`testbed decode`."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.errors import InputError
from testbed.cli import options, output


def decode(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A run folder, a SigMF recording or archive, WAV or raw IQ."),
    ],
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="modem.KEY=VALUE", help="Change the recorded, or the default, modem."),
    ] = None,
    channels: Annotated[
        int | None, typer.Option(metavar="N", help="Sub-bands. Default: as recorded, or 1.")
    ] = None,
    max_cfo: Annotated[
        float | None, typer.Option(metavar="F", help="Search this far, in cycles per sample. Implies --scan.")
    ] = None,
    scan: Annotated[bool, typer.Option("--scan", help="Search a run's recording without its slots.")] = False,
    datatype: Annotated[
        str | None,
        typer.Option(metavar="TYPE", help="Of a raw file's samples, such as cf32_le, ci16_le or cu8."),
    ] = None,
    stream: Annotated[
        int | None, typer.Option(metavar="N", help="Which of a file's interleaved streams. Default: 0.")
    ] = None,
    modem_rate: Annotated[
        str | None,
        typer.Option(metavar="HZ", help="Resample to the modem's sample rate. Default: as recorded."),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """List the packets in a recording."""
    from testbed.results import recording
    from testbed.scenario.overrides import parse_assignments
    from testbed.scenario.units import parse_hertz

    try:
        rate_hz = None if modem_rate is None else parse_hertz(modem_rate)
    except ValueError as error:
        raise InputError(f"--modem-rate: {error}") from None
    changes = {key.removeprefix("modem."): v for key, v in parse_assignments(assignments or ()).items()}
    packets = recording.decode(
        file, changes, channels, max_cfo, scan, datatype=datatype, stream=stream, modem_rate_hz=rate_hz
    )
    if as_json:
        output.print_json(
            {"format_version": recording.FORMAT_VERSION, "packets": [p.as_json() for p in packets]}
        )
        return
    # Plain lines, because a recording can hold millions of packets.
    row = "{:>12} {:>7} {:>8} {:>7} {:>5} {:>8} {:>6} {:>9}  {}".format
    if packets:
        output.say(row("start", "replica", "slot", "channel", "node", "sequence", "snr_db", "cfo", "payload"))
    for p in packets:
        place = ("-", "-") if p.slot is None else (p.replica, p.slot)
        payload = p.payload[:16].hex() + ("..." if len(p.payload) > 16 else "")
        output.say(
            row(
                f"{p.start:.2f}",
                *place,
                p.channel,
                p.node,
                p.sequence,
                f"{p.snr_db:.1f}",
                f"{p.cfo:.6f}",
                payload,
            )
        )
    output.say(f"{len(packets)} packet{'' if len(packets) == 1 else 's'}")
