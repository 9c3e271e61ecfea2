"""One SoapySDR device. TX gains are relative to its maximum, and the actual rate and LO are read back."""

import contextlib
import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from nodes.errors import RunError
from nodes.radios.soapy.families import SoapyFamily, arguments_of, connect, facts_of, set_lowest_tx_gain
from nodes.radios.soapy.library import RX, TX
from nodes.radios.soapy.stream import Stream
from nodes.radios.streaming.device import Samples
from nodes.runtime.radios import family_of

#: A rate or an LO that the device rounds by more than this is refused.
MOST_ROUNDING_PPM = 10.0


class SoapyDevice:
    """A `nodes.radios.streaming.device.Device`. Opening resets a device, so that waits for `take_over`."""

    def __init__(self, uri: str) -> None:
        self._uri, self._family, self._arguments = uri, cast(SoapyFamily, family_of(uri)), arguments_of(uri)
        self.facts = {"uri": uri} | facts_of(self._arguments)
        self._opened = contextlib.ExitStack()
        self._streams: dict[int, Stream] = {}
        self._queued = {TX: 0, RX: 0}  # in samples
        self._block_samples = 0

    def settings(self) -> dict[str, str]:
        with contextlib.closing(connect(self._uri)) as handle:
            return handle.information()

    def take_over(self) -> list[str]:
        self._call = self._opened.enter_context(contextlib.closing(connect(self._uri)))
        self._opened.callback(self.stop_streams)
        self._opened.callback(self.silence)
        self.facts |= facts_of(self._arguments | self._call.information())
        set_lowest_tx_gain(self._call, self._family)
        return []

    def set_sample_rate(self, rate_hz: float) -> None:
        self._set("SampleRate", "sample_rate", RX, rate_hz)

    def tune_transmitter(self, lo_hz: float, rate_hz: float, highest_gain_db: float) -> None:
        if self._family.clock_needs_receiver:
            self.set_sample_rate(rate_hz)
        self._tune(TX, lo_hz, rate_hz)
        gains = self._call("getGainRange", TX, 0)  # after tuning, since it depends on the band
        self._require("tx_gain_db", highest_gain_db, (gains.lowest - gains.highest, 0))
        set_lowest_tx_gain(self._call, self._family)
        self.facts["lowest_tx_gain_db"] = f"{gains.lowest - gains.highest:g}"

    def tune_receiver(self, lo_hz: float, rate_hz: float, gain_db: float) -> None:
        self._tune(RX, lo_hz, rate_hz)
        gains = self._call("getGainRange", RX, 0)
        self._require("rx_gain_db", gain_db, (gains.lowest, gains.highest))
        if self._call("hasGainMode", RX, 0):
            self._call("setGainMode", RX, 0, False)
        self._call("setGain", RX, 0, gain_db)

    def prepare_streams(self, block_samples: int, tx_buffers: int, rx_buffers: int) -> None:
        self._block_samples = block_samples
        for direction, buffers in ((TX, tx_buffers), (RX, rx_buffers)):
            self._queued[direction] = block_samples * self._family.buffers(buffers, block_samples)

    def key_up(self, gain_db: float) -> None:
        gains, step_db = self._call("getGainRange", TX, 0), self._family.tx_gain_step_db
        wanted = gains.highest + gain_db
        setting = step_db * math.floor(wanted / step_db)
        while True:  # a driver may round up, to a step that is coarser than it lists
            self._call("setGain", TX, 0, max(setting, gains.lowest))
            if setting <= gains.lowest or self._call("getGain", TX, 0) <= wanted + 1e-6:
                return
            setting -= step_db

    def to_dac(self, samples: NDArray[np.complexfloating[Any, Any]]) -> Samples:
        """Quantise, adding a quarter of an LSB away from zero: some drivers round and others truncate."""
        scale = self._family.dac_full_scale
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        steps = np.clip(np.rint(parts * scale), 1 - scale, scale - 1)
        return ((steps + np.sign(steps) / 4) / scale).astype(np.float32).view(np.complex64)

    def push(self, block: Samples) -> bool:
        stream = self._stream(TX)
        if self._family.clock_needs_receiver:
            self._stream(RX)  # it is never read
        return stream.write(np.ascontiguousarray(block, np.complex64))

    def pull(self) -> tuple[Samples, bool]:
        block, lost = self._stream(RX).read(self._block_samples)
        return block * np.float32(self._family.adc_full_scale), lost

    def silence(self) -> bool:
        """The lowest gain is all that SoapySDR offers while a stream runs. `close` switches the rest off."""
        with contextlib.suppress(RunError):
            set_lowest_tx_gain(self._call, self._family)
            return True
        return False

    def stop_streams(self) -> None:
        while self._streams:
            self._streams.popitem()[1].close()

    def close(self) -> None:
        self._opened.close()

    def _stream(self, direction: int) -> Stream:
        if direction not in self._streams:
            self._streams[direction] = Stream(self._call, self._family, direction, self._queued[direction])
        return self._streams[direction]

    def _tune(self, direction: int, lo_hz: float, rate_hz: float) -> None:
        self._require("frequency", lo_hz, self._call.span("Frequency", direction))
        rate_ppm = self._set("SampleRate", "sample_rate", direction, rate_hz)
        lo_ppm = self._set("Frequency", "frequency", direction, lo_hz, None)
        self.facts["clock_over_carrier_ppm"] = f"{rate_ppm - lo_ppm:.6f}"
        if widths := self._call.span("Bandwidth", direction):
            self._call("setBandwidth", direction, 0, min(max(rate_hz, widths[0]), widths[1]))
        if "antenna" in self._arguments:
            self._call("setAntenna", direction, 0, self._arguments["antenna"].encode())

    def _set(self, name: str, setting: str, direction: int, value: float, *more: None) -> float:
        """Returns the error of the value that the driver reads back, in ppm."""
        self._call(f"set{name}", direction, 0, value, *more)
        actual = float(self._call(f"get{name}", direction, 0))
        if not abs(ppm := 1e6 * (actual / value - 1)) <= MOST_ROUNDING_PPM:
            raise self._cannot(setting, value, f"it gave {actual:.10g}. Choose one that it can do")
        return ppm

    def _require(self, setting: str, value: float, allowed: tuple[float, float] | None) -> None:
        if allowed and not allowed[0] <= value <= allowed[1]:
            raise self._cannot(setting, value, f"choose from {allowed[0]:.10g} to {allowed[1]:.10g}")

    def _cannot(self, setting: str, value: float, remedy: str) -> RunError:
        return RunError(f"the {self._family.name} at {self._uri} cannot do {setting} {value:.10g}; {remedy}")
