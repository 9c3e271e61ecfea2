"""How each SoapySDR driver behaves, after its own source. docs/soapy.md says what is only assumed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from nodes.radios.soapy.library import TIMEOUT

STREAM_ERROR = -2


def _divided(rate_hz: float) -> float:
    """The nearest integer division of a USRP's master clock."""
    return 200e6 / max(round(200e6 / rate_hz), 1)


def _resampled(rate_hz: float) -> float:
    """The RTL2832U's resampler, whose ratio has 22 bits of fraction, of which it keeps 20."""
    return 28.8e6 * 2**22 / (int(28.8e6 * 2**22 / rate_hz) & ~3)


@dataclass(frozen=True, kw_only=True)
class Behaviour:
    hardware: str
    serial_key: str = "serial"  #: in the hardware's information
    tx_gains_db: tuple[float, float] | None  #: None if it only receives
    rx_gains_db: tuple[float, float]
    set_gain: Callable[[float], float] = int  #: how it quantises a gain
    strongest_dbm: float = 5.0
    los_hz: tuple[float, float]
    lo_step_hz: float = 1.0
    set_rate: Callable[[float], float] = round
    reports_rounding: bool = True  #: or else it reads back the requested value
    dac_full_scale: int = 2048
    adc_full_scale: int = 2048

    transfer_samples: int  #: the size of one transfer
    length_keys: tuple[str, ...] = ()  #: the stream arguments that change that
    length_unit: int = 1  #: of their values, for one sample
    buffers: int  #: transfers in a stream's queue
    takes_buffers: bool = True  #: the stream argument `buffers` changes that
    one_transfer_a_call: bool = True
    transfers_in_flight: int = 0  #: beyond that queue, when transmitting

    timestamps: bool = False
    clock_needs_receiver: bool = False
    lead_transfers: float = 0  #: transfers by which a host must be early, since only full ones go out
    late: Literal["status", "write"] = "status"  #: which call reports a late burst
    overflow: Literal["at the gap", "timestamps only", "at once", "drains"]
    unplugged: int = STREAM_ERROR  #: what a transfer then returns
    calibrates: bool = False  #: as its transmit stream starts


BEHAVIOURS = {
    "uhd": Behaviour(
        hardware="USRP-like", serial_key="mboard_serial", tx_gains_db=(0, 89.75), rx_gains_db=(0, 76),
        set_gain=lambda gain_db: round(4 * gain_db) / 4, strongest_dbm=15, los_hz=(50e6, 6e9),
        set_rate=_divided, transfer_samples=2040, buffers=128, takes_buffers=False, one_transfer_a_call=False,
        timestamps=True, overflow="at the gap",
    ),
    "lime": Behaviour(
        hardware="LimeSDR-like", serial_key="boardSerialNumber", tx_gains_db=(-12, 64), rx_gains_db=(-12, 61),
        set_gain=round, strongest_dbm=0, los_hz=(100e3, 3.8e9), transfer_samples=1020, buffers=1024,
        takes_buffers=False, one_transfer_a_call=False, timestamps=True, clock_needs_receiver=True,
        overflow="timestamps only", calibrates=True, lead_transfers=1.5,
    ),
    "bladerf": Behaviour(
        hardware="bladeRF-like", tx_gains_db=(-23.75, 66), rx_gains_db=(-15, 60), strongest_dbm=6,
        los_hz=(70e6, 6e9), lo_step_hz=2, transfer_samples=4096, length_keys=("buflen",), buffers=32,
        timestamps=True, clock_needs_receiver=True, lead_transfers=1.5, late="write", overflow="at the gap",
    ),
    "hackrf": Behaviour(
        hardware="HackRF-like", tx_gains_db=(0, 61), rx_gains_db=(0, 116), strongest_dbm=10,
        los_hz=(0, 7.25e9), lo_step_hz=30e6 / 2**20, reports_rounding=False, dac_full_scale=127,
        adc_full_scale=128, transfer_samples=131072, buffers=15, transfers_in_flight=4, overflow="at once",
        unplugged=TIMEOUT,
    ),
    "rtlsdr": Behaviour(
        hardware="RTL-SDR-like", tx_gains_db=None, rx_gains_db=(0, 49.6), set_gain=float,
        los_hz=(24e6, 1.764e9), lo_step_hz=28.8e6 / 2**16, set_rate=_resampled, reports_rounding=False,
        adc_full_scale=128, transfer_samples=131072, length_keys=("bufflen",), length_unit=2, buffers=15,
        overflow="drains", unplugged=TIMEOUT,
    ),
}  # fmt: skip
