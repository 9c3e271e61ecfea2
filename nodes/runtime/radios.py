"""The registry of radios and device families. The nodes read it as well as the coordinator."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from nodes.errors import InputError
from nodes.references import resolve


@dataclass(frozen=True)
class Radio:
    """A radio's parts, each as `package.module:name`, and its traits."""

    title: str  #: completes "run on ..."
    settings: str  #: the `RadioSettings` of a scenario's `radio:` block
    medium: str  #: the `Medium` that the coordinator drives
    stations: str | None = None  #: the `Service` of a station process; None if it needs no processes
    access_point: str | None = None  #: the `Service` of the access point
    shortcut: str | None = None  #: gives a `BlockSource` for a whole run, or None to use the medium
    has_samples: bool = True  #: a receiver decides from IQ samples, which can be recorded
    real_time: bool = False  #: slots follow a clock, and the nodes cannot wait for each other
    exclusive: bool = False  #: only one run at a time, since it occupies the RF channel or the host's CPU


@dataclass(frozen=True, kw_only=True)
class Family:
    """Streaming devices that share their limits and scales. Each node's URI selects its family.

    Several families may name one driver. The module that defines a family must load without the device's
    libraries, since scenarios are checked on hosts that lack them.
    """

    name: str  #: of one device, in messages
    device: str  #: its `Device` class, as `package.module:name`
    uri: re.Pattern[str]  #: matches only what names one device, never what would start a search
    uri_forms: str  #: completes "write ..."
    emulated_uri: re.Pattern[str]  #: the devices that a node may drive without `--uri`

    #: Switch off the transmitter at a URI, while another process may hold it. Raises RunError.
    silence: Callable[[str], None]
    #: A device's serial, firmware and model, and the round-trip time in seconds. Read-only; raises RunError.
    probe: Callable[[str], tuple[dict[str, str | None], float]]
    #: Load the driver's libraries and give their versions. A RunError says what to install.
    versions: Callable[[], dict[str, str]]

    frequency_hz: tuple[float, float]  #: the widest range; a device checks its own when it is tuned
    sample_rate_hz: tuple[float, float]
    lowest_tx_gain_db: float  #: the highest is 0 dB
    tx_gain_step_db: float
    dac_full_scale: int  #: in steps of the converter: 2048 for 12 bits
    adc_full_scale: int
    max_queued_samples: int  #: in one stream
    transmits: bool = True
    streams_in_silence: bool = True  #: its transmit stream can run with the LO off
    transfer_samples: int = 0  #: the driver's transfer size, if that is not one block
    least_queued_samples: int = 0  #: the shortest queue that its driver allows

    doctor: str  #: the command that checks a device
    oscillator_setting: str  #: the name of the setting that corrects its frequency
    same_device_advice: str  #: what to do when two URIs reach one device

    def buffers(self, asked: int, block_samples: int) -> int:
        """How many blocks a stream may queue when this many are asked for."""
        return max(asked, math.ceil(self.least_queued_samples / block_samples))

    def check(self, frequency_hz: float, sample_rate_hz: float, tx_gain_db: float | None) -> None:
        """Raise InputError for what no such device can do. The gain is None for one that only receives."""
        ranges = [
            ("frequency", frequency_hz, self.frequency_hz),
            ("sample_rate", sample_rate_hz, self.sample_rate_hz),
        ]
        if tx_gain_db is not None:
            if not self.transmits:
                raise InputError(
                    f"the {self.name} only receives, so it can be the access point but no station"
                )
            ranges.append(("tx_gain_db", tx_gain_db, (self.lowest_tx_gain_db, 0)))
        for name, value, (lowest, highest) in ranges:
            if not lowest <= value <= highest:
                raise InputError(
                    f"the {self.name} takes a {name} from {lowest:.10g} to {highest:.10g}, not {value:.10g}"
                )

    def cannot_stream(self, uri: str, rate_hz: float) -> str:
        """The error message for a device that keeps losing samples."""
        return (
            f"the {self.name} at {uri} cannot keep a steady stream at {rate_hz / 1e6:g} MS/s; lower "
            f"sample_rate, or use a longer slot. `{self.doctor}` measures what its host can hold"
        )


def _streaming(title: str, settings: str, medium: str) -> Radio:
    return Radio(
        title,
        settings,
        medium,
        stations="nodes.radios.streaming.station:StreamingStation",
        access_point="nodes.radios.streaming.access_point:StreamingAccessPoint",
        real_time=True,
        exclusive=True,
    )


_FLEET, _BENCH = "testbed.radios.streaming.medium:FleetMedium", "testbed.emulator.medium:EmulatedMedium"
RADIOS = {
    "model": Radio(
        "the model radio",
        settings="testbed.radios.model.settings:ModelRadio",
        medium="testbed.radios.model.interpreted:InterpretedMedium",
        shortcut="testbed.radios.model.shortcut:compile_if_able",
        has_samples=False,
    ),
    "loopback": Radio(
        "loopback waveforms",
        settings="testbed.radios.loopback.settings:LoopbackRadio",
        medium="testbed.radios.loopback.medium:LoopbackMedium",
        stations="nodes.radios.loopback:LoopbackStations",
        access_point="nodes.radios.loopback:LoopbackAccessPoint",
    ),
    "pluto": _streaming("ADALM-Plutos", "testbed.radios.pluto.settings:PlutoRadio", _FLEET),
    "pluto-emulated": _streaming("emulated Plutos", "testbed.emulator.radio:EmulatedRadio", _BENCH),
    "soapy": _streaming("SoapySDR devices", "testbed.radios.soapy.settings:SoapyRadio", _FLEET),
    "soapy-emulated": _streaming(
        "emulated SoapySDR devices", "testbed.emulator.radio:EmulatedSoapyRadio", _BENCH
    ),
}
#: The radio of a scenario that names none.
DEFAULT_RADIO = "loopback"
#: The radio that runs a link model. Validation compares every other with it.
MODEL_RADIO = "model"

#: Each `Family`, as `package.module:name`.
FAMILIES = [
    "nodes.radios.pluto.family:PLUTO",
    *(f"nodes.radios.soapy.families:{name}" for name in ("UHD", "LIME", "BLADERF", "HACKRF", "RTLSDR")),
]


def family_of(uri: str) -> Family:
    """The family of the device at `uri`. Raises InputError unless the URI names one device."""
    families: list[Family] = [resolve(reference) for reference in FAMILIES]
    for family in families:
        if family.uri.fullmatch(uri):
            return family
    names = ", ".join(family.name for family in families[:-1]) + f" or {families[-1].name}"
    forms = "; or ".join(family.uri_forms for family in families)
    raise InputError(f"{uri!r} does not name one {names}; write {forms}")
