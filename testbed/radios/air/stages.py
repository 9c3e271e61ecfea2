"""Impairments in three stages: the transmitter, the propagation path, and the receiver's front end.

Each takes complex64 blocks of any length, with the air time of the first sample in seconds. Slowly varying
effects are functions of that time, so blocks may have gaps between them. A seed is a sequence of integers.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from testbed.radios.air.impairments import Impairments
from testbed.radios.air.interference import Interference, Samples, phasors, white_noise

#: A path's output begins this many samples before its input.
PATH_LEAD_SAMPLES = 16
#: The frequency drift decays with this time constant.
WARM_UP_SECONDS = 300.0
SCATTERED_RAYS = 8
#: Terms in the sum-of-sinusoids models of fading and of the noise floor.
SINUSOIDS = 24
#: The EVM noise follows the signal's power envelope, averaged over this many samples.
ENVELOPE_SAMPLES = 33
#: The fading gain is computed this often, and interpolated.
GAIN_STEP_SECONDS = 1e-4


class _Mixer:
    """An oscillator's phase noise (a first-order Gauss-Markov process) and the image from I/Q imbalance."""

    def __init__(self, values: Impairments, random: np.random.Generator) -> None:
        self._values, self._random = values, random
        self._phase = float(random.standard_normal())  # in units of its rms
        size = 0.0 if values.image_db is None else 10 ** (values.image_db / 20)
        self._image = np.complex64(cmath.rect(size, 2 * math.pi * random.random()))

    def apply(self, samples: Samples, rate_hz: float) -> Samples:
        if self._values.phase_noise_deg:
            pole = math.exp(-2 * math.pi * self._values.phase_noise_width / rate_hz)
            steps = self._random.standard_normal(len(samples), np.float32)
            phase, _ = lfilter([math.sqrt(1 - pole**2)], [1, -pole], steps, zi=[pole * self._phase])
            self._phase = phase[-1]
            samples = samples * phasors(phase * (self._values.phase_noise_deg / 360))
        return samples + self._image * samples.conj() if self._image else samples


class TransmitterStage:
    """One transmitter's EVM, phase noise, image and drift."""

    def __init__(self, values: Impairments, seed: Sequence[int]) -> None:
        self._values = values
        self._random = np.random.default_rng(seed)
        self._mixer = _Mixer(values, self._random)
        self._drift_per_second = self._random.choice([-1, 1]) * values.drift_ppm_per_minute * 1e-6 / 60

    def send(
        self, samples: Samples, time: float, rate_hz: float, carrier_hz: float, tuned_at: float = 0.0
    ) -> Samples:
        """The block as it leaves the antenna. The carrier was exact at the time `tuned_at`."""
        if not len(samples):
            return samples
        if self._values.evm_db is not None:
            samples = samples + self._error(samples) * np.float32(10 ** (self._values.evm_db / 20))
        if self._drift_per_second:
            # The offset in hertz approaches `final_hz` exponentially. This is its integral.
            final_hz = self._drift_per_second * WARM_UP_SECONDS * math.exp(-tuned_at / WARM_UP_SECONDS)
            since = time - tuned_at + np.arange(len(samples)) / rate_hz
            cycles = final_hz * carrier_hz * (since + WARM_UP_SECONDS * np.expm1(-since / WARM_UP_SECONDS))
            samples = samples * phasors(cycles)
        return self._mixer.apply(samples, rate_hz)

    def drift(self, time: float) -> float:
        """The oscillator's fractional frequency change since time 0."""
        return float(-self._drift_per_second * WARM_UP_SECONDS * math.expm1(-time / WARM_UP_SECONDS))

    def _error(self, samples: Samples) -> Samples:
        """Noise with the signal's own spectrum, envelope and energy."""
        size = fft.next_fast_len(len(samples))
        error = fft.ifft(np.abs(fft.fft(samples, size)) * white_noise(self._random, size))[: len(samples)]
        power = np.abs(samples).astype(np.float64) ** 2
        error *= np.sqrt(np.maximum(uniform_filter1d(power, ENVELOPE_SAMPLES), 0))
        energy = float(np.sum(np.abs(error).astype(np.float64) ** 2))
        return (error * math.sqrt(power.sum() / (energy or 1))).astype(np.complex64)


class PathStage:
    """Multipath and Rician fading on one path. The mean gain is 1 at `centre`, in cycles per sample."""

    def __init__(self, values: Impairments, seed: Sequence[int], centre: float = 0.25) -> None:
        self._values, self._centre = values, centre
        random = np.random.default_rng(seed)
        # The direct ray has half of the power. The scattered rays share the rest, with exponential delays.
        powers = np.array([0.5] + [0.5 / SCATTERED_RAYS] * SCATTERED_RAYS)
        delays = np.append(0.0, random.exponential(size=SCATTERED_RAYS))
        self.delays_s = delays * values.delay_spread / math.sqrt(powers @ delays**2 - (powers @ delays) ** 2)
        self.rays = np.sqrt(powers) * np.exp(2j * np.pi * np.append(0.0, random.random(SCATTERED_RAYS)))
        self._taps: dict[float, Samples] = {}
        # Clarke's model: rays arrive from all directions, each with the Doppler shift of its angle.
        directions = np.pi * (np.arange(SINUSOIDS) + random.random(SINUSOIDS)) / SINUSOIDS
        self._shifts_hz, self._phases = values.doppler * np.cos(directions), random.random(SINUSOIDS)

    def propagate(self, samples: Samples, time: float, rate_hz: float) -> Samples:
        """The received block, which is longer and starts PATH_LEAD_SAMPLES earlier. Use overlap-add."""
        if self._values.doppler:
            times = time + np.arange(len(samples)) / rate_hz
            knots = np.arange(time, times[-1] + 2 * GAIN_STEP_SECONDS, GAIN_STEP_SECONDS)
            samples = samples * np.interp(times, knots, self.gains(knots)).astype(np.complex64)
        if not self._values.delay_spread:
            return np.pad(samples, PATH_LEAD_SAMPLES)
        if rate_hz not in self._taps:
            self._taps[rate_hz] = self._multipath_filter(rate_hz)
        return np.convolve(samples, self._taps[rate_hz]).astype(np.complex64, copy=False)

    def gains(self, times: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The complex fading gain at these times."""
        scattered = np.exp(2j * np.pi * (np.outer(times, self._shifts_hz) + self._phases)).sum(axis=1)
        rician_k = 10 ** (self._values.steady_db / 10)
        return np.asarray((math.sqrt(rician_k) + scattered / math.sqrt(SINUSOIDS)) / math.sqrt(rician_k + 1))

    def _multipath_filter(self, rate_hz: float) -> Samples:
        delays = self.delays_s * rate_hz
        places = np.arange(-PATH_LEAD_SAMPLES, PATH_LEAD_SAMPLES + math.ceil(delays.max()) + 1)
        lags = places[:, None] - delays
        window = np.cos(np.pi / 2 * np.clip(lags / (PATH_LEAD_SAMPLES + 1), -1, 1)) ** 2
        taps = (np.sinc(lags) * window) @ self.rays
        return np.asarray(taps / abs(taps @ np.exp(-2j * np.pi * self._centre * places)), np.complex64)


class ReceiverStage:
    """One receiver's noise floor, interference, phase noise, I/Q image and DC offset.

    A spur or a neighbour with no frequency of its own lies at `centre`, in cycles per sample.
    """

    def __init__(self, values: Impairments, seed: Sequence[int], centre: float = 0.24) -> None:
        self._values = values
        random = np.random.default_rng(seed)
        self._mixer = _Mixer(values, random)
        self._dc = np.complex64(cmath.rect(values.dc_steps, 2 * math.pi * random.random()))
        self._wander_hz = random.uniform(0.5, 1.5, SINUSOIDS) / values.floor_wander_period
        self._wander_phases = random.random(SINUSOIDS)
        self._interference = Interference(values, [*seed, 1], centre)

    def floor_db(self, time: float) -> float:
        """The noise power at this time, relative to nominal."""
        waves = np.sin(2 * np.pi * (self._wander_hz * time + self._wander_phases)).sum()
        steps_db = sum(step.rise_db for step in self._values.floor_steps if step.at <= time)
        return float(self._values.floor_wander_db * waves * math.sqrt(2 / SINUSOIDS) + steps_db)

    def receive(
        self, signal: Samples, noise: Samples, noise_rms: float, time: float, rate_hz: float, tuned_hz: float
    ) -> Samples:
        """The converter's input, in ADC steps, from the sum of all paths and from white `noise`.

        `noise_rms` is the nominal rms of that complex noise, and `tuned_hz` the frequency that lands on 0 Hz.
        The noise floor is constant over a block.
        """
        interference = self._interference.take(len(signal), time, rate_hz, tuned_hz)
        if interference is not None:
            signal = signal + interference * np.float32(noise_rms)
        floor = np.float32(10 ** (self.floor_db(time) / 20))
        return self._mixer.apply(signal, rate_hz) + noise * floor + self._dc
