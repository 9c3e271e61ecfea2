"""The filters against their formulas in NumPy, at lengths and offsets that are not whole vectors."""

import os
import subprocess
import sys

import numpy as np
import pytest

from nodes.phy import pulse
from nodes.phy.kernels.filters import MatchedFilter, Modulator, Pulse, clean

FENCE = 1e6


def noise(count):
    return np.random.default_rng(count).standard_normal(2 * count, np.float32).view(np.complex64)


def fenced(samples):
    """An array, and the samples in its middle. An access out of their bounds meets large values."""
    whole = np.pad(samples, 200, constant_values=FENCE)
    return whole, whole[200:-200]


@pytest.mark.parametrize(
    ("first", "stride", "count"), [(0, 4, 1), (-37, 2, 33), (101, 6, 47), (5, 3, 64), (400, 4, 15)]
)
def test_the_matched_filter_counts_samples_outside_as_zero(first, stride, count):
    samples, taps = fenced(noise(301))[1], noise(6 * stride + 1).real.copy()
    places = np.arange(count)[:, None] * stride + np.arange(len(taps))
    expected = (np.pad(samples, 1000)[1000 + first + places] * np.exp(-2j * np.pi * 0.23 * places)) @ taps
    output, energy = MatchedFilter(taps).output(samples, 0.23, first, stride, count)
    assert output[0, 0, :count] + 1j * output[0, 1, :count] == pytest.approx(expected, abs=1e-4)
    assert energy == pytest.approx(np.sum(np.abs(expected) ** 2), rel=1e-5)


@pytest.mark.parametrize(("chip", "start"), [(4, 20.0), (4, -30.7), (2, 170.3), (6, 3.999), (24, -100.5)])
def test_a_burst_is_added_where_it_overlaps_the_samples(chip, start):
    whole, samples = fenced(np.zeros(203, np.complex64))
    chips, length = noise(21), pulse.SPAN_CHIPS * chip
    shape = Pulse(pulse.table(chip), np.empty((2, length), np.float32))
    Modulator(shape, len(chips)).add(samples, chips, start, -0.11, 2 - 1j)
    times = np.arange(len(samples)) - start
    pulses = [pulse.shape(times / chip - k - pulse.SPAN_CHIPS / 2) for k in range(len(chips))]
    scale = pulse.taps(chip).max() / pulse.shape(np.zeros(1))
    expected = chips @ pulses * scale * (2 - 1j) * np.exp(-2j * np.pi * 0.11 * times)
    assert samples == pytest.approx(expected, abs=2e-4)
    assert np.sum(whole == FENCE) == 400


@pytest.mark.parametrize("count", [3, 16, 77])
def test_cleaning_is_exact_for_a_converters_values(count):
    expected = (1000 * noise(count)).round()
    expected.real[:2] = expected.imag[2] = 0
    whole, samples = fenced(expected)
    samples.real[:2], samples.imag[2] = (np.nan, -np.inf), 1e12
    clean(samples, 1e10)
    assert samples.tolist() == (expected - expected.astype(complex).mean()).astype(np.complex64).tolist()
    assert np.sum(whole == FENCE) == 400


@pytest.mark.slow
@pytest.mark.parametrize("setting", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_DISABLE_JIT": "1"}])
def test_the_receiver_compiles_without_wide_registers_and_while_an_agent_is_debugged(setting, tmp_path):
    code = (
        "from nodes.phy.receiver import Modem, Receiver; from nodes.phy.transmitter import Transmitter;"
        "print([packet.node for packet in Receiver(Modem()).scan(Transmitter(Modem()).burst(7, 0))])"
    )
    environment = os.environ | setting | {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip() == "[7]"
