"""From one device's DAC to another's ADC: path loss, carrier offset, resampling, noise and quantisation."""

import math
from functools import lru_cache

import numpy as np

from testbed.emulator.hardware import FULL_SCALE, FULL_SCALE_DBM, EmulatedDevice, RxQueue, Samples
from testbed.radios.air.stages import PATH_LEAD_SAMPLES, PathStage, ReceiverStage

HALF_TAPS = 16
#: The delay of the converters' filters. It exceeds the interpolators' lead, so the path stays causal.
LATENCY_SAMPLES = 40
THERMAL_DBM_PER_HZ = -174.0 + 5.0  #: with the noise figure
ADC_NOISE = 0.8  #: RMS, in converter steps
_MAX_DRIFT_SAMPLES = 0.1
_TAPS = np.arange(-HALF_TAPS, HALF_TAPS + 1)


def resample(samples: Samples, start: float, step: float) -> tuple[int, Samples]:
    """Put sample k at position `start + k * step` of another grid, for a step very near 1.

    Returns the first index and the values. Each segment goes through windowed-sinc fractional-delay filters
    for the delays at its two ends, and the two outputs are cross-faded.
    """
    stretch = max(int(_MAX_DRIFT_SAMPLES / max(abs(step - 1), 1e-9)), 1)
    first = math.floor(start) - HALF_TAPS
    result = np.zeros(math.ceil(len(samples) * step) + 2 * HALF_TAPS + 3, np.complex64)
    for offset in range(0, len(samples), stretch):
        part = samples[offset : offset + stretch]
        whole, fraction = divmod(start + offset * step, 1)
        late = part * (np.arange(len(part), dtype=np.float32) / len(part))
        into = result[int(whole) - HALF_TAPS - first :][: len(part) + 2 * HALF_TAPS]
        for share, delay in ((part - late, fraction), (late, fraction + len(part) * (step - 1))):
            lag = _TAPS - delay
            taps = (np.sinc(lag) * np.cos(np.pi * lag / (2 * HALF_TAPS + 3)) ** 2).astype(np.float32)
            into.real += np.convolve(share.real, taps)
            into.imag += np.convolve(share.imag, taps)
    return first, result


@lru_cache(maxsize=128)
def _phasors(cycles_per_sample: float) -> Samples:
    return np.exp(2j * np.pi * cycles_per_sample * np.arange(16384)).astype(np.complex64)


def carrier(amplitude: float, cycles_per_sample: float, first_cycles: float, count: int) -> Samples:
    table = _phasors(cycles_per_sample)
    result = np.empty(count, np.complex64)
    for offset in range(0, count, len(table)):
        turn = np.exp(2j * np.pi * ((first_cycles + offset * cycles_per_sample) % 1))
        part = result[offset : offset + len(table)]
        np.multiply(table[: len(part)], np.complex64(amplitude * turn), out=part)
    return result


class Path:
    """One direction between two devices."""

    def __init__(
        self,
        sender: EmulatedDevice,
        receiver: EmulatedDevice,
        loss_db: float,
        phase_cycles: float,
        stage: PathStage,
    ) -> None:
        self.sender = sender
        self.receiver = receiver
        self.loss_db = loss_db
        self._phase_cycles = phase_cycles
        self._stage = stage

    def gain(self) -> float:
        """ADC steps for each DAC step. At 0 dB of receive gain the ADC's full scale is 0 dBm."""
        gains_db = self.sender.transmitter.gain_db + self.receiver.receiver.gain_db
        return (
            self.receiver.adc_full_scale
            / FULL_SCALE
            * 10 ** ((FULL_SCALE_DBM + gains_db - self.loss_db) / 20)
        )

    def tone(self, rx: RxQueue, offset_hz: float, amplitude: float, first: int, count: int) -> Samples | None:
        """A tone `offset_hz` from the sender's LO, as received; None if it is off or out of band."""
        if not self.sender.lo_on or self.receiver.rx_disabled:
            return None
        hertz = self.sender.transmitter.lo_hz + offset_hz - self.receiver.receiver.lo_hz
        if abs(hertz) >= rx.rate_hz / 2:
            return None
        cycles = self._phase_cycles + hertz * (rx.origin + first / rx.rate_hz)
        return carrier(amplitude * self.gain(), hertz / rx.rate_hz, cycles, count)

    def position(self, rx: RxQueue, time: float) -> float:
        """Where in the receiver's stream something sent at `time` arrives, lost samples included."""
        return (time - rx.origin) * rx.rate_hz + LATENCY_SAMPLES

    def propagate(self, rx: RxQueue, samples: Samples, time: float, rate_hz: float) -> None:
        step = rx.rate_hz / rate_hz
        if abs(step - 1) > 1e-3:
            return  # devices at different sample rates do not hear each other
        faded = self._stage.propagate(samples, time, self.sender.transmitter.nominal_rate_hz)
        first, arriving = resample(faded, self.position(rx, time) - PATH_LEAD_SAMPLES * step, step)
        mixer = self.tone(rx, 0.0, self.sender.transmitter.filter_gain, first, len(arriving))
        if mixer is not None:
            rx.incoming.append((first, arriving * mixer))


def digitise(
    receiver: EmulatedDevice,
    rx: RxQueue,
    paths: list[Path],
    leakage: float,
    rng: np.random.Generator,
    stage: ReceiverStage,
) -> bytes:
    """The receiver's current block, as its ADC gives it."""
    count, front_end, full_scale = rx.block_samples, receiver.receiver, receiver.adc_full_scale
    thermal_db = THERMAL_DBM_PER_HZ + 10 * math.log10(rx.rate_hz) + front_end.gain_db
    noise_power = full_scale**2 * 10 ** (thermal_db / 10) + ADC_NOISE**2
    noise = rng.standard_normal(2 * count, np.float32) * np.float32(math.sqrt(noise_power / 2))
    block = np.zeros(count, np.complex64)
    for path in paths:
        for offset_hz, scale in [(0.0, leakage), *path.sender.tones()]:
            tone = path.tone(rx, offset_hz, scale * FULL_SCALE, rx.taken, count)
            if tone is not None:
                block += tone
    for first, samples in rx.incoming:
        low, high = max(first, rx.taken), min(first + len(samples), rx.taken + count)
        if low < high:
            block[low - rx.taken : high - rx.taken] += samples[low - first : high - first]
    parts = noise
    if not receiver.rx_disabled:
        time, tuned_hz = rx.origin + rx.taken / rx.rate_hz, front_end.lo_hz
        heard = stage.receive(
            block, noise.view(np.complex64), math.sqrt(noise_power), time, rx.rate_hz, tuned_hz
        )
        parts = heard.astype(np.complex64, copy=False).view(np.float32)
    return np.clip(np.rint(parts), -full_scale, full_scale - 1).astype("<i2").tobytes()
