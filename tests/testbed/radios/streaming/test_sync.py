from dataclasses import replace

import numpy as np
import pytest

from testbed.radios.streaming.sync import (
    MOST_MISSES,
    MissedSoundings,
    ResidualSkew,
    SchedulingLead,
    Sounding,
    StationSync,
)

CARRIER = 2400.0  # cycles a sample: 2.4 GHz at 1 MS/s


def sounding(tx_sample, skew, tx_cfo=0.0, slip=0.0, gain=1000.0):
    rx_sample = 123_456.7 + tx_sample / (1 + skew) + slip
    return Sounding(tx_sample, tx_cfo, 0.5, rx_sample, skew * CARRIER - tx_cfo, 0.5 * gain)


@pytest.mark.parametrize("skew", [-50e-6, 0.0, 50e-6])
def test_one_sounding_predicts_the_clock_a_minute_ahead(skew):
    sync = StationSync(sounding(5000, skew), 0, CARRIER)
    assert sync.tx_sample(sounding(60_000_000, skew).rx_sample) == pytest.approx(60_000_000, abs=0.01)


def test_a_warming_oscillator_and_a_fading_path_are_tracked():
    sync = StationSync(sounding(0, 0.0), 0, CARRIER)
    rx_sample = sounding(0, 0.0).rx_sample
    for step in range(1, 100):
        skew = step * 0.05e-6  # 0.2 ppm a second
        rx_sample += 250_000 / (1 + skew)
        heard = Sounding(step * 250_000, sync.cfo, 0.5, rx_sample, skew * CARRIER - sync.cfo, 400.0)
        assert abs(sync.timing_error(heard)) < 0.05
        assert sync.update(heard)
    assert sync.gain == pytest.approx(800)


def test_unreported_lo_rounding_does_not_bias_the_clock_skew():
    hidden_cfo = 2e-6 * CARRIER  # 2 samples a second, were it taken for skew
    random = np.random.default_rng(1)
    sync = StationSync(sounding(0, 20e-6), 0, CARRIER)
    sync.cfo += hidden_cfo
    for step in range(1, 41):
        heard = sounding(step * 250_000, 20e-6, slip=random.normal(0, 0.1))
        assert sync.update(replace(heard, rx_cfo=heard.rx_cfo + hidden_cfo))
    assert abs(sync.timing_error(sounding(15_000_000, 20e-6))) < 1  # 5 s on, where the carrier alone gives 10


def test_rounding_that_the_devices_report_counts_from_the_first_sounding():
    first = sounding(0, 20e-6)
    sync = StationSync(replace(first, rx_cfo=first.rx_cfo - 8e-6 * CARRIER), 0, CARRIER, ResidualSkew(8e-6))
    assert abs(sync.timing_error(sounding(5_000_000, 20e-6))) < 0.01


def test_a_jump_is_refused():
    sync = StationSync(sounding(0, 20e-6), 0, CARRIER)
    assert not sync.update(sounding(250_000, 20e-6, slip=9))
    assert sync.update(sounding(250_000, 20e-6, slip=1))


def test_a_masked_sounding_is_tolerated_but_no_energy_or_many_misses_mean_a_slip():
    masked, unexplained, absent = MissedSoundings(), MissedSoundings(), MissedSoundings()
    masked.add(3.0)
    unexplained.add(0.9)
    absent.add(0.1)
    assert [(each.in_doubt, each.slipped) for each in (masked, unexplained, absent)] == [
        (False, False), (True, False), (True, True),
    ]  # fmt: skip
    for _ in range(MOST_MISSES - 1):
        assert not masked.slipped
        masked.add(3.0)
    assert masked.slipped


def test_the_lead_grows_once_for_a_run_of_late_slots_and_shrinks_slowly():
    lead = SchedulingLead(8)
    for _ in range(12):
        lead.missed(8)
    assert lead.slots == 10
    for _ in range(10 * SchedulingLead.ON_TIME_SLOTS):
        lead.met()
    assert lead.slots == 8
