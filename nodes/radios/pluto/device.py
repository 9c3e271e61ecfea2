"""One Pluto through pyadi-iio, with workarounds for that library's pitfalls. Failures raise RunError."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.errors import RunError
from nodes.radios.pluto import libiio, state
from nodes.radios.pluto.family import PLUTO
from nodes.radios.streaming.device import Samples

STATUS_REGISTER = 0x80000088
UNDERFLOW, OVERFLOW = 0b001, 0b100
#: The DAC takes the top 12 bits of 16, and pyadi-iio truncates and wraps.
_DAC_STEP, _DAC_STEPS = 16, PLUTO.dac_full_scale
_WITHOUT_FIR_HZ, _WITH_FIR_HZ = 2_083_333, 521_000
_MOST_KERNEL_BUFFERS = 64
_BYTES_PER_SAMPLE = 4


class Pluto:
    """A `nodes.radios.streaming.device.Device`, where each method's contract is written."""

    def __init__(self, uri: str) -> None:
        self.uri = uri
        self._context = libiio.connect(uri)
        self._phy, self._dac, self._adc = map(self._context.find_device, (libiio.PHY, libiio.DAC, libiio.ADC))
        self._sdr: Any = None
        self._calibration_mode: str | None = None  # as it was found
        self._rate_hz = 0.0
        self._block_samples = self._full_queue_bytes = 0

    @property
    def facts(self) -> dict[str, str]:
        attributes = self._context.attrs
        return {"uri": self.uri} | {ours: attributes.get(theirs, "") for ours, theirs in libiio.FACTS.items()}

    def settings(self) -> dict[str, str]:
        return state.settings(self._context)

    def take_over(self) -> list[str]:
        with self._reporting("opening"):
            found = state.silence_and_wake(self._context)
            state.check_firmware(self._context, self.uri)
            self._calibration_mode = state.calibration_mode(self._context)
            self._phy.attrs["calib_mode"].value = state.NO_TONES
            found += state.reset(self._context)
            self._sdr = libiio.load("adi").Pluto(self._context)
        return found

    def set_sample_rate(self, rate_hz: float) -> None:
        if rate_hz == self._rate_hz:  # loading the filter is slow, and a survey tunes often
            return
        with self._reporting("setting the sample rate"):
            lowest, highest = self._range("voltage0", False, "sampling_frequency")
            # The listed range is that of the filter now loaded; pyadi-iio loads one that goes lower.
            lowest = _WITH_FIR_HZ if lowest <= _WITHOUT_FIR_HZ else lowest
            self._require("sample_rate", rate_hz, (lowest, highest))
            self._sdr.sample_rate = round(rate_hz)
        self._rate_hz = rate_hz

    def tune_transmitter(self, lo_hz: float, rate_hz: float, highest_gain_db: float) -> None:
        with self._reporting("tuning"):
            self._require("frequency", lo_hz, self._range("altvoltage1", True, "frequency"))
            self._require("tx_gain_db", highest_gain_db, self._range("voltage0", True, "hardwaregain"))
            self.set_sample_rate(rate_hz)
            self._sdr.tx_rf_bandwidth = round(min(rate_hz, self._range("voltage0", True, "rf_bandwidth")[1]))
            self._sdr.tx_lo = round(lo_hz)
            # The only TX quadrature calibration (image, LO leakage). It needs the LO, and emits a tone.
            powerdown = self._phy.find_channel("altvoltage1", True).attrs["powerdown"]
            powerdown.value = "0"
            self._phy.attrs["calib_mode"].value = "tx_quad"
            powerdown.value = "1"

    def tune_receiver(self, lo_hz: float, rate_hz: float, gain_db: float) -> None:
        with self._reporting("tuning"):
            self._require("frequency", lo_hz, self._range("altvoltage0", True, "frequency"))
            self.set_sample_rate(rate_hz)
            self._sdr.rx_rf_bandwidth = round(min(rate_hz, self._range("voltage0", False, "rf_bandwidth")[1]))
            self._sdr.rx_lo = round(lo_hz)
            # The range of gains depends on the band, so it is read after tuning.
            self._require("rx_gain_db", gain_db, self._range("voltage0", False, "hardwaregain"))
            self._sdr.gain_control_mode_chan0 = "manual"
            self._sdr.rx_hardwaregain_chan0 = float(gain_db)

    def key_up(self, gain_db: float) -> None:
        with self._reporting("setting the transmit gain"):
            self._sdr.tx_hardwaregain_chan0 = float(gain_db)
            self._phy.find_channel("altvoltage1", True).attrs["powerdown"].value = "0"

    def prepare_streams(self, block_samples: int, tx_buffers: int, rx_buffers: int) -> None:
        with self._reporting("sizing its buffers"):
            # libiio keeps one block of each stream to itself. One more lets `pull` see a full queue.
            rx_blocks = min(rx_buffers + 2, _MOST_KERNEL_BUFFERS)
            self._dac.set_kernel_buffers_count(min(tx_buffers + 1, _MOST_KERNEL_BUFFERS))
            self._adc.set_kernel_buffers_count(rx_blocks)
            self._full_queue_bytes = (rx_blocks - 2) * block_samples * _BYTES_PER_SAMPLE
            self._sdr.rx_buffer_size = self._block_samples = block_samples

    @staticmethod
    def to_dac(samples: NDArray[np.complexfloating[Any, Any]]) -> Samples:
        """Round and clip a signal whose full scale is 1 to the values that the DAC takes.

        >>> Pluto.to_dac(np.array([0.5 + 2j, -0.0003])).tolist()
        [(16384+32752j), (-16+0j)]
        """
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        steps = np.clip(np.rint(parts * _DAC_STEPS), -_DAC_STEPS, _DAC_STEPS - 1)
        return (steps * _DAC_STEP).astype(np.float32).view(np.complex64)

    def push(self, block: Samples) -> bool:
        with self._reporting("transmitting"):
            self._sdr.tx(block)
            return self._take_flag(self._dac, UNDERFLOW)

    def pull(self) -> tuple[Samples, bool]:
        with self._reporting("receiving"):
            block = self._sdr.rx().astype(np.complex64)
            # Each refill clears the overflow flag, so a queue that was full counts as a loss too.
            was_full = int(self._adc.buffer_attrs["data_available"].value) >= self._full_queue_bytes
            lost = self._take_flag(self._adc, OVERFLOW) or was_full
        if len(block) != self._block_samples:
            return np.zeros(self._block_samples, np.complex64), True
        return block, lost

    def silence(self) -> bool:
        """Switch the transmitter off, over a new connection if need be. Returns whether that worked."""
        with contextlib.suppress(OSError):
            libiio.silence_context(self._context)
            return True
        with contextlib.suppress(RunError):
            libiio.silence(self.uri)
            return True
        return False

    def stop_streams(self) -> None:
        """Destroy both buffers. Left to the garbage collector, they can outlive their context and crash."""
        if self._sdr is not None:
            self._sdr.tx_destroy_buffer()
            self._sdr.rx_destroy_buffer()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.stop_streams()
        with contextlib.suppress(OSError):
            if self._calibration_mode is not None:
                libiio.silence_context(self._context)
                self._phy.attrs["calib_mode"].value = self._calibration_mode

    @staticmethod
    def _take_flag(converter: Any, flag: int) -> bool:
        raised = bool(converter.reg_read(STATUS_REGISTER) & flag)
        if raised:
            converter.reg_write(STATUS_REGISTER, flag)
        return raised

    def _range(self, channel: str, output: bool, name: str) -> tuple[float, float]:
        text = self._phy.find_channel(channel, output).attrs[f"{name}_available"].value
        lowest, _, highest = map(float, text.strip("[] \n").split())
        return lowest, highest

    def _require(self, setting: str, value: float, allowed: tuple[float, float]) -> None:
        if not allowed[0] <= value <= allowed[1]:
            raise RunError(
                f"the Pluto at {self.uri} cannot do {setting} {value:.10g}; "
                f"choose from {allowed[0]:.10g} to {allowed[1]:.10g}"
            )

    @contextlib.contextmanager
    def _reporting(self, activity: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"the Pluto at {self.uri} failed while {activity} ({error.strerror}). Check its cable and "
                f"power and that no other program uses it, then run `{PLUTO.doctor} {self.uri}`"
            ) from None
