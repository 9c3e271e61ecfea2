"""`testbed survey`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from nodes.errors import InputError
from testbed.cli.output import print_json, say


def survey(
    uri: Annotated[str, typer.Argument(help="The device that listens.", show_default=False)],
    profile: Annotated[str, typer.Option(help="The RF profile that gives the band and gain.")] = "ism-2400",
    band: Annotated[
        str | None, typer.Option(metavar="LOW:HIGH", help="Another band, like 902MHz:928MHz.")
    ] = None,
    rx_gain: Annotated[float | None, typer.Option(metavar="DB", help="Another receive gain.")] = None,
    dwell: Annotated[float, typer.Option(help="Dwell time in seconds at each step of 1.5 MHz.")] = 0.25,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The plot. By default survey-DATE.png.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
) -> None:
    """Scan a band, plot its spectrum and duty cycle, and name its quietest frequency. Nothing is sent."""
    from testbed.radios.streaming.profiles import load_profile
    from testbed.radios.streaming.settings import parse_band
    from testbed.radios.streaming.survey import survey_band
    from testbed.reporting.survey_chart import survey_figure
    from testbed.results.files import replacing
    from testbed.results.plotting import FORMATS

    out = out or Path(time.strftime("survey-%Y%m%d-%H%M%S.png"))
    if out.suffix[1:] not in FORMATS:
        raise InputError(f"--out must end in one of {', '.join(FORMATS)}")
    if out.exists() or not out.parent.is_dir():
        raise InputError(f"--out must name a new file in a folder that exists, not {out}")
    if not 0.01 <= dwell <= 60:
        raise InputError("--dwell must be from 0.01 to 60 seconds")
    radio = load_profile(profile).radio
    gain_db = radio["rx_gain_db"] if rx_gain is None else rx_gain
    found = survey_band(uri, parse_band(band or profile), gain_db, dwell)
    with replacing(out) as temporary:
        survey_figure(found).savefig(temporary, format=out.suffix[1:])
    if as_json:
        return print_json(found.to_dict() | {"plot": str(out)})

    places = {"quietest": found.quietest_hz}
    if found.band_hz[0] <= radio["frequency"] <= found.band_hz[1]:
        places[profile] = radio["frequency"]
    for name, frequency_hz in places.items():
        duty, power_db = found.around(frequency_hz)
        say(f"{name}: {frequency_hz / 1e6:g} MHz, {duty:.1%} busy, {power_db:.1f} dB over the noise floor")
    if found.clipped:
        say("The receiver clipped, so strong signals may cause spurious responses; lower --rx-gain.")
    say(f"Set `frequency: {found.quietest_hz / 1e6:g} MHz` in the radio block. The plot is {out}")
