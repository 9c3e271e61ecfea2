"""What is known of each SoapySDR driver without opening a device. docs/soapy.md gives the sources."""

import contextlib
import re
import time
from dataclasses import dataclass
from typing import Any, cast

from nodes.radios.soapy import library
from nodes.radios.soapy.library import EMULATED, RX, TX, Handle
from nodes.runtime.radios import Family, family_of

DOCTOR = "testbed soapy doctor"
#: Each driver has its own names for these.
_FACTS = {
    "serial": ("serial", "mboard_serial", "boardSerialNumber"),
    "firmware": ("fw_version", "firmwareVersion", "version"),
    "model": ("model",),
}
#: Of one host: not a broadcast or multicast address, which UHD would search.
_ADDRESS = r"(?:[1-9]\d?|1\d\d|2[01]\d|22[0-3])(?:\.\d{1,3}){2}\.(?:[1-9]\d?|1\d\d|2[0-4]\d|25[0-4])"


@dataclass(frozen=True, kw_only=True)
class SoapyFamily(Family):
    tx_gain_step_db: float = 1.0
    dac_full_scale: int = 2048
    adc_full_scale: int = 2048
    package: str  #: of the driver's module, in Debian
    timestamps: bool = False  #: from the device's own clock, in both directions
    clock_needs_receiver: bool = False  #: that clock can be read only beside a receive stream
    transfers_in_flight: int = 0  #: that the device's library queues beyond the driver's `buffers`
    stream_arguments: tuple[str, str] = ("", "")  #: for TX and for RX


def arguments_of(uri: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in uri.split(","))


def connect(uri: str) -> Handle:
    family, arguments = cast(SoapyFamily, family_of(uri)), arguments_of(uri)
    arguments.pop("antenna", None)
    if arguments["driver"] == "uhd" and "serial" in arguments:  # with no type, UHD asks the whole network
        arguments |= {"type": "b200", "num_recv_frames": "128"}
    advice = (
        f"Check its cable and power, that no other program or run holds it, and that {family.package} is "
        f"installed; then run `{DOCTOR} {uri}`"
    )
    return Handle(arguments, f"the {family.name} at {uri}", advice)


def facts_of(information: dict[str, str]) -> dict[str, str]:
    return {ours: next(filter(None, map(information.get, theirs)), "") for ours, theirs in _FACTS.items()}


def set_lowest_tx_gain(handle: Handle, family: Family) -> None:
    if family.transmits:
        handle("setGain", TX, 0, handle("getGainRange", TX, 0).lowest)


def _probe(uri: str) -> tuple[dict[str, str | None], float]:
    with contextlib.closing(connect(uri)) as handle:
        facts, start = facts_of(arguments_of(uri) | handle.information()), time.perf_counter()
        handle("getGain", RX, 0)
        return dict(facts), time.perf_counter() - start


def _silence(uri: str) -> None:
    """A driver stops what a dead program left running when it opens and closes the device."""
    with contextlib.closing(connect(uri)) as handle:
        set_lowest_tx_gain(handle, family_of(uri))


def _family(name: str, driver: str, selector: str, forms: str = "serial=SERIAL", **facts: Any) -> SoapyFamily:
    emulated = rf"driver={EMULATED},like={driver},port=\d{{1,5}}"
    return SoapyFamily(
        name=name,
        device="nodes.radios.soapy.device:SoapyDevice",
        uri=re.compile(rf"(?:driver={driver},(?:{selector})|{emulated})(?:,antenna=[\w/]+)?", re.ASCII),
        uri_forms=f"driver={driver},{forms}",
        emulated_uri=re.compile(emulated),
        silence=_silence,
        probe=_probe,
        versions=lambda: {"SoapySDR": library.load().SoapySDR_getLibVersion().decode()},
        max_queued_samples=1 << 24,
        streams_in_silence=False,
        doctor=DOCTOR,
        oscillator_setting="frequency correction",
        same_device_advice="give each its own",
        **facts,
    )


UHD = _family(
    "USRP", "uhd", rf"(?:serial=\w+|addr={_ADDRESS})(?:,master_clock_rate=[\d.e]+)?",
    "serial=SERIAL or driver=uhd,addr=IP", package="soapysdr-module-uhd", timestamps=True,
    frequency_hz=(1e6, 7.2e9), sample_rate_hz=(200e3, 61.44e6),
    lowest_tx_gain_db=-89.75, tx_gain_step_db=0.25,
)  # fmt: skip
LIME = _family(
    "LimeSDR", "lime", "serial=[0-9A-Fa-f]{12,16}", package="soapysdr-module-lms7",
    timestamps=True, clock_needs_receiver=True, stream_arguments=("latency=0", "latency=0,skipCal=true"),
    transfer_samples=1360, least_queued_samples=3 * 1360,
    frequency_hz=(100e3, 3.8e9), sample_rate_hz=(100e3, 61.44e6), lowest_tx_gain_db=-76.0,
)  # fmt: skip
BLADERF = _family(
    "bladeRF", "bladerf", "serial=[0-9a-f]{32}", "serial=32_HEX_DIGITS", package="soapysdr-module-bladerf",
    timestamps=True, clock_needs_receiver=True, stream_arguments=("buflen=2048", "buflen=2048"),
    transfer_samples=2048, least_queued_samples=3 * 2048,
    frequency_hz=(47e6, 6e9), sample_rate_hz=(521e3, 61.44e6), lowest_tx_gain_db=-89.0,
)  # fmt: skip
HACKRF = _family(
    "HackRF", "hackrf", "serial=[0-9a-f]{16,32}", package="soapysdr-module-hackrf",
    transfer_samples=1 << 17, transfers_in_flight=4, least_queued_samples=6 << 17,
    frequency_hz=(1e6, 6e9), sample_rate_hz=(2e6, 20e6), lowest_tx_gain_db=-61.0,
    dac_full_scale=127, adc_full_scale=128,
)  # fmt: skip
RTLSDR = _family(
    "RTL-SDR", "rtlsdr", r"serial=[\w-]+", package="soapysdr-module-rtlsdr", transmits=False,
    stream_arguments=("", "bufflen=16384,buflen=16384"),  # in bytes; older drivers spell it with one f
    transfer_samples=8192, least_queued_samples=4 * 8192,
    frequency_hz=(24e6, 1.764e9), sample_rate_hz=(900_001, 3.2e6), lowest_tx_gain_db=0.0, adc_full_scale=128,
)  # fmt: skip
