"""Each impairment, measured as an instrument would measure it, against the value that was asked for."""

import numpy as np
import pytest
from scipy import signal, special

from nodes.errors import InputError
from nodes.phy.settings import Modem
from nodes.phy.transmitter import Transmitter
from nodes.validation import validate
from testbed.radios.air.impairments import PRESETS, Impairments, values_of
from testbed.radios.air.stages import PATH_LEAD_SAMPLES, PathStage, ReceiverStage, TransmitterStage
from testbed.radios.loopback.settings import LoopbackRadio

RATE, CARRIER, COUNT = 1e6, 2.4e9, 200_000
TONE = np.exp(2j * np.pi * 0.1 * np.arange(COUNT)).astype(np.complex64)
SILENCE = np.zeros(COUNT, np.complex64)


def db(power):
    return 10 * np.log10(power)


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def in_blocks(stage, samples, block=1000, start=0.0):
    firsts = range(0, len(samples), block)
    return np.concatenate([stage(samples[n : n + block], start + n / RATE) for n in firsts])


def sent(samples, block=1000, start=0.0, **values):
    stage = TransmitterStage(Impairments(**values), [1])
    return in_blocks(lambda part, time: stage.send(part, time, RATE, CARRIER), samples, block, start)


def heard(samples, block=1000, start=0.0, **values):
    stage = ReceiverStage(Impairments(**values), [1])
    return in_blocks(
        lambda part, time: stage.receive(part, 0 * part, 1, time, RATE, CARRIER), samples, block, start
    )


def density(samples, low_hz, high_hz):
    frequencies, values = signal.welch(samples, RATE, nperseg=1000, return_onesided=False, detrend=False)
    return values[(frequencies >= low_hz) & (frequencies <= high_hz)].mean()


def test_with_no_impairment_nothing_changes():
    assert np.array_equal(sent(TONE), TONE)
    assert np.array_equal(heard(TONE), TONE)
    assert np.array_equal(
        PathStage(Impairments(), [1]).propagate(TONE, 0, RATE)[PATH_LEAD_SAMPLES:][:COUNT], TONE
    )


def test_evm_lies_in_the_signals_band_and_time():
    bursts = np.concatenate([np.pad(Transmitter(Modem()).burst(n, n), 148) for n in range(100)])
    error = sent(bursts, evm_db=-30) - bursts
    assert db(power(error) / power(bursts)) == pytest.approx(-30, abs=0.1)
    assert db(density(error, -290e3, -210e3) / density(bursts, -290e3, -210e3)) == pytest.approx(-30, abs=0.5)
    assert power(error.reshape(100, -1)[:, :100]) < 1e-6 * power(error)
    assert abs(np.vdot(bursts, error)) < 4 * np.sqrt(4 * len(bursts) * power(bursts) * power(error))


@pytest.mark.parametrize("through", [sent, heard])
def test_phase_noise_has_its_rms_and_its_corner_across_blocks(through):
    phase = np.angle(through(TONE, block=50, phase_noise_deg=2, phase_noise_width=5e3) / TONE)
    assert np.degrees(phase.std()) == pytest.approx(2, rel=0.05)
    # A Lorentzian line: its density is variance / (pi width) / (1 + (f / width) ** 2).
    line = np.radians(2) ** 2 / (np.pi * 5e3) / (1 + (np.arange(40, 61) / 5) ** 2)
    assert db(density(phase + 0j, 40e3, 60e3) / line.mean()) == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize("through", [sent, heard])
def test_the_image_mirrors_a_tone(through):
    spectrum = np.abs(np.fft.fft(through(TONE, image_db=-54))) ** 2
    assert db(spectrum[-COUNT // 10] / spectrum[COUNT // 10]) == pytest.approx(-54, abs=0.01)


def test_dc():
    assert abs(heard(TONE, dc_steps=10).mean()) == pytest.approx(10, abs=0.001)


def test_drift_starts_at_its_rate_and_dies_away():
    def offset_hz(start):
        phase = np.unwrap(np.angle(sent(TONE, start=start, drift_ppm_per_minute=1) / TONE).astype(float))
        assert np.abs(np.diff(phase, 2)).max() < 1e-4  # no jump between blocks
        return abs(phase[-1] - phase[0]) / (2 * np.pi * COUNT / RATE)

    assert offset_hz(0.9) == pytest.approx(2400 / 60, rel=0.01)
    assert offset_hz(3660) - offset_hz(3600) < 1
    stage = TransmitterStage(Impairments(drift_ppm_per_minute=1), [1])
    assert abs(stage.drift(200.1)) * CARRIER == pytest.approx(offset_hz(200), rel=0.001)


@pytest.mark.parametrize("seed", range(3))
def test_echoes_have_their_delay_spread_and_unit_gain(seed):
    rate = 2e9  # fast enough to tell the echoes apart
    impulse = np.ones(1, np.complex64)
    response = PathStage(Impairments(delay_spread=2e-6), [seed]).propagate(impulse, 0, rate)
    profile, times = np.abs(response) ** 2, np.arange(len(response)) / rate
    assert np.sqrt(np.cov(times, aweights=profile, ddof=0)) == pytest.approx(2e-6, rel=0.05)
    arrived = PathStage(Impairments(delay_spread=2e-7), [seed], centre=0.1).propagate(TONE, 0, RATE)
    assert power(arrived[100:-100]) == pytest.approx(1, abs=0.001)


def test_a_moving_gain_has_its_rician_k_and_its_doppler():
    path = PathStage(Impairments(doppler=3, steady_db=10), [1])
    gains = np.array([path.propagate(TONE[:1], n / 20, RATE)[PATH_LEAD_SAMPLES] for n in range(4000)])
    moving = gains - gains.mean()
    assert power(gains) == pytest.approx(1, abs=0.05)
    assert db(abs(gains.mean()) ** 2 / power(moving)) == pytest.approx(10, abs=1)
    for lag in (1, 2, 4):  # Clarke's autocorrelation
        found = np.vdot(moving[:-lag], moving[lag:]).real / len(moving) / power(moving)
        assert found == pytest.approx(special.j0(2 * np.pi * 3 * lag / 20), abs=0.1)


def test_the_floor_wanders_and_steps():
    def floors_db(times, **values):
        stage = ReceiverStage(Impairments(**values), [1])
        return np.array([db(power(stage.receive(SILENCE[:8], TONE[:8], 1, t, RATE, CARRIER))) for t in times])

    wander = floors_db(np.arange(0, 30_000, 10), floor_wander_db=0.5)
    assert (wander.mean(), wander.std()) == pytest.approx((0, 0.5), abs=0.05)
    assert np.abs(np.diff(floors_db(np.arange(0, 10, 0.1), floor_wander_db=0.5))).max() < 0.05
    steps = [{"at": "2 s", "rise_db": 3}, {"at": 4, "rise_db": -1}]
    assert floors_db([1, 3, 5], floor_steps=steps) == pytest.approx([0, 3, 2], abs=1e-4)


def test_a_spur_has_its_place_power_and_start():
    spurs = [{"inr_db": 6, "frequency": CARRIER - 123e3, "at": 0.1}, {"frequency": CARRIER + 600e3}]
    before, after = heard(SILENCE, block=777, spurs=spurs).reshape(2, -1)
    assert not before[:-1].any()
    assert db(abs(np.fft.fft(after)[-12_300] / len(after)) ** 2) == pytest.approx(6, abs=0.01)


def test_a_neighbour_has_its_duty_bursts_power_and_band():
    neighbour = {"inr_db": 30, "duty": 0.2, "burst": 1e-4}
    samples = heard(np.tile(SILENCE, 5), block=7777, neighbours=[neighbour])
    on = samples != 0
    assert on.mean() == pytest.approx(0.2, abs=4 * 0.2 / np.sqrt(2000))
    assert db(power(samples[on])) == pytest.approx(30, abs=0.1)
    assert np.median(np.diff(np.flatnonzero(np.diff(np.pad(on, 1))))[::2]) == pytest.approx(100, abs=1)
    assert np.array_equal(heard(SILENCE, start=0.5, neighbours=[neighbour]) != 0, on[500_000:][:COUNT])

    narrow = neighbour | {"frequency": CARRIER + 200e3, "bandwidth": 1e5, "burst": 1, "duty": 0.99}
    samples = heard(SILENCE, block=10_000, neighbours=[narrow])
    assert db(density(samples, 160e3, 240e3) * RATE) == pytest.approx(30, abs=0.3)
    assert db(density(samples, -400e3, 100e3) * RATE) < 0


def test_a_seed_gives_the_same_samples():
    values = PRESETS["pluto"].model_dump() | {"neighbours": [{}]}
    assert np.array_equal(heard(sent(TONE, **values), **values), heard(sent(TONE, **values), **values))


def test_a_block_starts_from_a_preset_and_survives_being_stored():
    def impairments(given):
        radio = validate(LoopbackRadio, {"impairments": given})
        assert validate(LoopbackRadio, radio.model_dump(mode="json")) == radio
        return values_of(radio.impairments)

    assert impairments("Pluto") == PRESETS["pluto"]
    assert impairments({"evm_db": -30}) == Impairments(evm_db=-30)
    mixed = impairments({"base": "pluto", "evm_db": None, "delay_spread": "100 ns", "spurs": [{}]})
    assert (mixed.evm_db, mixed.delay_spread, mixed.dc_steps) == (None, 1e-7, 10)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("plutto", "impairments: there is no preset 'plutto'; did you mean pluto"),
        (True, "no preset True"),
        ({"evm": -30}, "impairments.evm: unknown key; did you mean evm_db"),
        ({"neighbours": [{"duty": 10}]}, "impairments.neighbours.0.duty: 10 is out of range"),
    ],
)
def test_bad_values_are_named(given, message):
    with pytest.raises(InputError, match=message):
        validate(LoopbackRadio, {"impairments": given})
