"""The simulated channel: delay, carrier offset, gain and fading for each burst, then noise and the ADC."""

import cmath
import math
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nodes.phy.layout import Layout
from nodes.phy.settings import Modem
from testbed.radios.air.by_node import by_node
from testbed.radios.air.impairments import PRESETS, values_of
from testbed.radios.air.interferer import Playback
from testbed.radios.loopback.budget import plan_budget
from testbed.radios.loopback.settings import LoopbackRadio

if TYPE_CHECKING:
    from testbed.radios.loopback.impairments import ImpairmentChain

#: The noise floor is measured on about this many samples, clamped to this range of slots.
NOISE_SAMPLES, NOISE_SLOTS = 1 << 20, (8, 64)
DELAY_TAPS = 48  # a multiple of 16, for which BLAS has its fastest dot product
DELAY_STEPS = 256  # fractional delays a sample
KAISER_BETA = 9.5


@cache
def _delay_filters() -> NDArray[np.complex64]:
    """A bank of fractional-delay filters, each a Kaiser-windowed sinc.

    Row i, correlated with a signal, delays it by DELAY_TAPS / 2 - 1 + i / DELAY_STEPS samples.
    """
    times = DELAY_TAPS / 2 - np.arange(DELAY_TAPS) - np.arange(DELAY_STEPS)[:, None] / DELAY_STEPS
    window = np.i0(KAISER_BETA * np.sqrt(1 - (2 * times / DELAY_TAPS) ** 2)) / np.i0(KAISER_BETA)
    return (np.sinc(times) * window).astype(np.complex64)


class _Paths:
    """The link budget and each node's fixed delay and carrier offset, which all replicas share."""

    _latest: tuple[tuple[object, ...], "_Paths"] | None = None

    def __init__(
        self, radio: LoopbackRadio, modem: Modem, names: list[str], levels: int, channels: int, seed: int
    ) -> None:
        self.layout = Layout(modem, channels)
        self.budget = plan_budget(radio.levels, modem, names, levels, channels, seed)
        self.delays = by_node(radio.delays_samples, names)
        self.cfos = by_node(radio.cfos, names)

    @classmethod
    def shared(
        cls, radio: LoopbackRadio, modem: Modem, names: list[str], levels: int, channels: int, seed: int
    ) -> "_Paths":
        key, latest = (radio, modem, list(names), levels, channels, seed), cls._latest
        if latest is None or latest[0] != key:
            latest = cls._latest = key, cls(*key)
        return latest[1]


class LoopbackAir:
    """The air of one replica. Call `mix` once a slot, in order: the same calls give the same samples."""

    def __init__(
        self,
        radio: LoopbackRadio,
        modem: Modem,
        names: list[str],
        levels: int,
        channels: int,
        seed: int,
        replica: int,
    ) -> None:
        self._radio = radio
        self._paths = _Paths.shared(radio, modem, names, levels, channels, seed)
        self.layout = self._paths.layout
        #: By node: what its station adds to every level, to make up for its path gain.
        self.transmit_gains_db = self._paths.budget.transmit_gains_db
        self._key = (seed % 2**64, replica)
        self._random = np.random.default_rng([*self._key, 1])
        self._slot = 0
        self._next_noise: NDArray[np.complex64] | None = None
        self._chain: ImpairmentChain | None = None
        if (values := values_of(radio.impairments)) != PRESETS["none"]:
            from testbed.radios.loopback import impairments  # loads SciPy's filters, which take a second

            noise_counts = self._paths.budget.noise_counts
            self._chain = impairments.ImpairmentChain(values, self.layout, noise_counts, *self._key)
        self._interferer = None
        if radio.interferer is not None:
            rms = math.sqrt(2) * self._paths.budget.noise_counts * 10 ** (radio.interferer.inr_db / 20)
            frequency = radio.interferer.frequency
            frequency = self.layout.centres[0] if frequency is None else frequency
            self._interferer = Playback(radio.interferer.file, rms, frequency, self._random.random())

    def noise(self) -> NDArray[np.int16]:
        """Samples with no station and no interferer, from which to measure the noise floor."""
        random = np.random.default_rng([*self._key, 2])
        slots = int(np.clip(NOISE_SAMPLES // self.layout.slot_samples, *NOISE_SLOTS))
        noise = self._white_noise(random, slots * self.layout.slot_samples)
        return self._quantise(self._chain.noise_only(noise) if self._chain else noise)

    def prepare(self) -> None:
        """Draw the next slot's noise now, while the caller has time. It changes no sample."""
        if self._next_noise is None:
            self._next_noise = self._white_noise(self._random, self.layout.slot_samples)

    def mix(self, bursts: list[tuple[int, NDArray[np.complex64]]]) -> NDArray[np.int16]:
        """One slot as interleaved I and Q, from (node, burst) pairs in order of node."""
        radio, paths, chain = self._radio, self._paths, self._chain
        self.prepare()
        noise, self._next_noise = self._next_noise, None
        assert noise is not None
        slot = np.zeros_like(noise) if chain else noise
        for node, burst in bursts:
            delay_draw, cfo_draw, phase = self._random.random(3).tolist()
            delay = paths.delays[node] + (2 * delay_draw - 1) * radio.delay_spread_samples
            cfo = paths.cfos[node] + (2 * cfo_draw - 1) * radio.cfo_spread
            gain = cmath.rect(paths.budget.amplitudes[node] * self._fade(node), 2 * math.pi * phase)
            arriving, lead = chain.propagate(node, burst, self._slot) if chain else (burst, 0)
            self._add_burst(slot, arriving, self.layout.guard_samples + delay - lead, cfo, gain)
        if self._interferer is not None:
            slot += self._interferer.take(len(slot))
        if chain:
            slot = chain.receive(slot, noise, self._slot)
        self._slot += 1
        return self._quantise(slot)

    def _add_burst(
        self,
        slot: NDArray[np.complex64],
        burst: NDArray[np.complex64],
        start: float,
        cfo: float,
        gain: complex,
    ) -> None:
        whole, fraction = divmod(round(start * DELAY_STEPS), DELAY_STEPS)
        delayed = np.correlate(burst, _delay_filters()[fraction], "full")
        # gain * exp(2j pi cfo n) as a running product, which is cheaper than an exponential a sample.
        rotation = np.full(len(delayed), cmath.rect(1, 2 * math.pi * cfo))
        rotation[0] = gain
        delayed *= rotation.cumprod().astype(np.complex64)
        first = whole - (DELAY_TAPS // 2 - 1)
        begin, end = max(first, 0), min(first + len(delayed), len(slot))
        if begin < end:
            slot[begin:end] += delayed[begin - first : end - first]

    def _fade(self, node: int) -> float:
        """The amplitude of a fade with unit mean power."""
        radio, random = self._radio, self._random
        if radio.fading == "none":
            return 1.0
        if radio.coherence_slots > 1:
            random = np.random.default_rng([*self._key, 3, node, self._slot // radio.coherence_slots])
        rician_k = 10 ** (radio.rician_k_db / 10) if radio.fading == "rician" else 0.0
        real, imag = random.standard_normal(2) * math.sqrt(0.5)
        return math.hypot(math.sqrt(rician_k) + real, imag) / math.sqrt(rician_k + 1)

    def _white_noise(self, random: np.random.Generator, count: int) -> NDArray[np.complex64]:
        iq = random.standard_normal(2 * count, np.float32)
        iq *= self._paths.budget.noise_counts
        return iq.view(np.complex64)

    def _quantise(self, samples: NDArray[np.complex64]) -> NDArray[np.int16]:
        half = 2.0 ** (self._radio.adc_bits - 1)  # `clip` is slower with integer bounds
        return np.rint(samples.view(np.float32)).clip(-half, half - 1).astype(np.int16)
