"""What can be chosen about a bench of emulated devices."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, get_args

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from nodes.errors import InputError
from testbed.emulator.attributes import DEFAULT_FIRMWARE
from testbed.radios.air.impairments import DefaultPluto
from testbed.scenario.units import Seconds

MAX_DEVICES = 33
#: What a device can be: a Pluto, or one that behaves like this SoapySDR driver.
Kind = Literal["pluto", "uhd", "lime", "bladerf", "hackrf", "rtlsdr"]


class Fault(BaseModel):
    """One fault of one device, `at` seconds of air time after it first streams.

    `underflow` delays all later transmitted samples by `duration`, and `overflow` drops that many received
    ones; the device reports both. `slip` does the same with no report. `stall` holds up every transfer.
    `disconnect` drops the device's connections and refuses new ones. A device with timestamps drops the
    samples of an `underflow`, and those of a `late` burst. On the others `late` is an underflow.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: Literal["underflow", "late", "overflow", "slip", "stall", "disconnect"]
    device: str
    at: Annotated[Seconds, Field(ge=0)] = 0.0
    duration: Annotated[Seconds, Field(gt=0, le=3600)] = 0.2


class Bench(BaseModel):
    """The devices' impairments, the channel between them, and the speed of air time."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    #: Oscillator errors by device name. The others are drawn from within 25 ppm either way.
    ppm: dict[str, Annotated[float, Field(ge=-200, le=200)]] = {}
    #: The path loss of each pair of devices, plus a uniform draw from 0 to `path_spread_db`.
    path_loss_db: Annotated[float, Field(ge=0, le=200)] = 36.0
    path_spread_db: Annotated[float, Field(ge=0, le=100)] = 10.0
    #: The LO's leakage, relative to a full-scale tone.
    leakage_db: Annotated[float, Field(ge=-200, le=0)] = -50.0
    #: RF impairments, multipath and interference: `none`, `pluto`, or a block of values.
    impairments: DefaultPluto = "pluto"
    #: The mean of the random delay that is added to each transfer.
    jitter: Annotated[Seconds, Field(ge=0, le=1)] = 0.0005
    #: Seconds of air time in a second of wall time, at most.
    speed: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    #: The longest wall time for which air time pauses for a late client. Real devices never pause.
    patience: Annotated[Seconds, Field(ge=0, le=8)] = 4.0
    faults: tuple[Fault, ...] = ()
    #: The version that the devices report. Up to v0.29 they list their transmit gains wrongly.
    firmware: Annotated[str, Field(pattern=r"^v\d\.\d\d$")] = DEFAULT_FIRMWARE


def check_names(names: Sequence[str], bench: Bench) -> None:
    if not 1 <= len(names) <= MAX_DEVICES:
        raise InputError(
            f"1 to {MAX_DEVICES} devices can be emulated, not {len(names)}; use the loopback radio"
        )
    if len(set(names)) < len(names):
        raise InputError("two emulated devices have the same name; give each its own")
    for name in [*bench.ppm, *(fault.device for fault in bench.faults)]:
        if name not in names:
            raise InputError(f"no emulated device is called {name!r}; use one of {', '.join(names)}")


def kinds_of(names: Sequence[str], like: str | Mapping[str, str], usual: str = "pluto") -> dict[str, str]:
    """Each device's `Kind`, from one for all or from some by name."""
    given = dict.fromkeys(names, like) if isinstance(like, str) else dict(like)
    for name, kind in given.items():
        if name not in names:
            raise InputError(f"no emulated device is called {name!r}; use one of {', '.join(names)}")
        if kind not in get_args(Kind):
            raise InputError(f"no device is emulated like {kind!r}; use one of {', '.join(get_args(Kind))}")
    return dict.fromkeys(names, usual) | given


def bench_from_options(faults: Sequence[str], impairments: str, **options: Any) -> Bench:
    """A bench from the command line, where a fault is KIND:NAME:AT[:DURATION] and None is not given."""
    for text in faults:
        if text.count(":") not in (2, 3):
            raise InputError(
                f"write a fault as KIND:NAME:AT[:DURATION], like stall:ap:2s:200ms, not {text!r}"
            )
    options["faults"] = [dict(zip(Fault.model_fields, text.split(":"), strict=False)) for text in faults]
    try:
        options["impairments"] = yaml.safe_load(impairments)
    except yaml.YAMLError:
        raise InputError(f"write impairments as none, pluto or a YAML block, not {impairments!r}") from None
    try:
        return Bench(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][-1]} cannot be {problem['input']!r}: {problem['msg']}") from None
