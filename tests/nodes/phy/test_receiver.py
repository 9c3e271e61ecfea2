import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.errors import InputError
from nodes.mac.agent import COLLISION, IDLE, SUCCESS
from nodes.phy.receiver import Receiver
from nodes.phy.settings import Modem
from nodes.phy.transmitter import Transmitter

SPREAD = {"spreading": 8, "coding": "conv-1/2"}


def nodes_of(reception):
    return sorted(packet.node for packet in reception.packets)


def at_least(count, trials, share):
    """Whether `count` is no more than three standard errors short of `share`."""
    return count >= trials * share - 3 * math.sqrt(trials * share * (1 - share))


@pytest.mark.parametrize("coding", ["none", "conv-1/2", "conv-2/3", "conv-3/4"])
@pytest.mark.parametrize(
    ("payload_bytes", "samples_per_symbol", "spreading"), [(1, 4, 1), (17, 6, 1), (301, 4, 1), (5, 4, 3)]
)
def test_estimates_match_the_injected_truth(bench, coding, payload_bytes, samples_per_symbol, spreading):
    link = bench(
        coding=coding, payload_bytes=payload_bytes, samples_per_symbol=samples_per_symbol, spreading=spreading
    )
    payload = link.random.bytes(payload_bytes)
    for start, cfo in ((0.0, -0.002), (17.37, 0.0011), (63.5, 0.002)):
        samples = link.noise() + link.arrival(65000, 30, start, cfo, payload=payload, sequence=9)
        (packet,) = link.receiver.receive(samples).packets
        assert (packet.node, packet.sequence, packet.payload) == (65000, 9, payload)
        assert packet.start == pytest.approx(start, abs=0.05)
        assert packet.cfo == pytest.approx(cfo, abs=3e-5)
        assert packet.snr_db == pytest.approx(30, abs=0.3)
        assert np.abs(packet.symbols**4 + 1).max() < 0.6


def test_uncoded_errors_follow_qpsk_theory(bench):
    link, trials, snr_db = bench(coding="none", payload_bytes=64), 1000, 11.0
    theory = (1 - 0.5 * math.erfc(math.sqrt(10 ** (snr_db / 10) / 2))) ** link.layout.framing.frame_bits
    passed = sum(len(link.slot(snr_db).packets) for _ in range(trials))
    assert abs(passed - trials * theory) < 4 * math.sqrt(trials * theory * (1 - theory))


def test_half_rate_works_at_5_5_db_over_the_whole_carrier_range(bench):
    link = bench(coding="conv-1/2", payload_bytes=64, max_cfo=0.12)
    slots = (link.noise() + link.arrival(0, 5.5, cfo=cfo) for cfo in np.linspace(-0.12, 0.12, 300))
    assert at_least(sum(len(link.receiver.receive(slot).packets) for slot in slots), 300, 0.99)


def test_outcomes_are_those_of_the_collision_channel(bench):
    link = bench()
    for count, outcome in enumerate((IDLE, SUCCESS, COLLISION, COLLISION)):
        for _ in range(300):
            heard = link.slot(*[30] * count)
            assert (heard.outcomes, heard.virtuals) == ([outcome], [count == 0])


def test_a_packet_too_weak_to_decode_is_a_collision_until_it_is_below_the_noise(bench):
    link = bench(white_noise=True)
    assert {link.slot(1.5).outcomes[0] for _ in range(50)} == {COLLISION}
    assert {link.slot(-15).outcomes[0] for _ in range(50)} == {IDLE}
    assert bench(busy_threshold_db=10).slot(1.5).outcomes == [IDLE]


def test_lo_leakage_is_neither_noise_nor_signal(bench):
    link = bench()
    assert link.receiver.receive(link.noise() + 300 - 200j).outcomes == [IDLE]
    assert nodes_of(link.receiver.receive(link.noise() + 300 + link.arrival(4, 12))) == [4]


def test_the_stronger_packet_is_captured_at_5_db(bench):
    link = bench(coding="conv-1/2", payload_bytes=64)
    assert at_least(sum(nodes_of(link.slot(30, 35)) == [1] for _ in range(200)), 200, 0.9)
    assert not bench(coding="conv-1/2", min_sinr_db=9).slot(30, 35).packets


def test_the_stronger_packet_wins_when_the_weaker_starts_first(bench):
    link = bench(guard_samples=200)
    for lead in np.linspace(1, 390, 100):
        samples = link.noise() + link.arrival(0, 30, start=5) + link.arrival(1, 42, start=5 + lead)
        assert 1 in nodes_of(link.receiver.receive(samples))


def test_cancellation_uncovers_weaker_packets(bench):
    link = bench(sic=True)
    assert at_least(sum(nodes_of(link.slot(30, 38, 46)) == [0, 1, 2] for _ in range(100)), 100, 0.98)
    assert nodes_of(bench().slot(30, 38, 46)) == [2]


def test_spreading_passes_four_equal_packets_but_not_twelve(bench):
    link = bench(**SPREAD)
    assert at_least(sum(nodes_of(link.slot(*[30] * 4)) == [0, 1, 2, 3] for _ in range(60)), 60, 0.9)
    assert len(link.slot(*[30] * 12).packets) < 3


def test_the_virtual_packet_fares_like_a_real_one(bench):
    link, trials = bench(**SPREAD, payload_bytes=4, spreading_codes=7), 100
    virtual = sum(link.slot(*[30] * 6, virtual=True).virtuals[0] for _ in range(trials)) / trials
    real = sum(6 in nodes_of(link.slot(*[30] * 7)) for _ in range(trials)) / trials
    assert 0.2 < real < 0.8
    assert abs(virtual - real) < 4 * math.sqrt(2 * real * (1 - real) / trials)


def test_the_virtual_packet_is_repeatable_and_leaves_real_ones_alone(bench):
    link = bench()
    assert link.slot(virtual=True).virtuals == [True]
    samples = link.noise() + link.arrival(0, 30)
    heard = link.receiver.receive(samples, virtual=True)
    assert (heard.virtuals, nodes_of(heard)) == ([False], [0])
    assert heard == link.receiver.receive(samples, virtual=True)
    assert bench(virtual_snr_db=45).slot(30, virtual=True).virtuals == [True]
    assert bench(virtual_snr_db=0).slot(virtual=True).virtuals == [False]


@pytest.mark.parametrize("channels", [2, 3, 16])
def test_strong_neighbours_do_not_disturb_a_channel(bench, channels):
    link = bench(channels)
    for quiet in (0, 1, channels - 1):
        others = [channel for channel in range(channels) if channel != quiet]
        samples = sum((link.arrival(channel, 70, channel=channel) for channel in others), link.noise())
        heard = link.receiver.receive(samples)
        assert heard.outcomes == [IDLE if channel == quiet else SUCCESS for channel in range(channels)]
        heard = link.receiver.receive(samples + link.arrival(quiet, 30, channel=quiet))
        assert [(p.node, p.channel) for p in heard.packets] == [(c, c) for c in range(channels)]


@pytest.mark.parametrize("sic", [False, True])
def test_scan_finds_each_packet_once_wherever_it_lies(bench, sic):
    link, length = bench(sic=sic), 1 << 16
    # The ends of the stream, back to back, and on the boundary between two search blocks.
    truth = [(0.0, 0.12), (704.5, -0.12), (20000.25, 0.03), (32744.0, -0.071), (length - 704.0, 0.0)]
    stream = sum(
        (link.arrival(node, 25, start, cfo, length=length) for node, (start, cfo) in enumerate(truth)),
        link.noise(length),
    )
    packets = link.receiver.scan(stream, max_cfo=0.12)
    assert [packet.node for packet in packets] == list(range(len(truth)))
    assert [packet.start for packet in packets] == pytest.approx([start for start, _ in truth], abs=0.06)
    assert [packet.cfo for packet in packets] == pytest.approx([cfo for _, cfo in truth], abs=2e-5)


DAMAGE = st.tuples(
    st.integers(0, 768), st.integers(0, 768), st.sampled_from([math.nan, math.inf, -1e38, 9e9, 1e-40, 0.0])
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    damage=st.lists(DAMAGE, max_size=3),
    length=st.integers(0, 900) | st.just(768),
    clip=st.floats(0, 200),
    sic=st.booleans(),
)
def test_damaged_samples_give_the_true_packet_or_none(damage, length, clip, sic):
    modem = Modem(sic=sic)
    samples = np.zeros(900, np.complex64)
    samples[32:736] = 100 * Transmitter(modem).burst(3, 4, payload=bytes(16))
    rails = samples.view(np.float32)
    np.clip(rails, -clip, clip, out=rails)
    for first, count, value in damage:
        samples[first : first + count] = value
    samples, receiver = samples[:length], Receiver(modem)
    untouched = samples.tobytes()
    packets = receiver.scan(samples)
    if length < receiver.layout.slot_samples:
        with pytest.raises(InputError, match="768 samples"):
            receiver.receive(samples)
    else:
        receiver.measure_noise(samples)
        heard = receiver.receive(samples, virtual=True)
        assert np.isfinite(heard.energies_db).all()
        assert len(heard.packets) == 1 or damage or clip < 1
        packets += heard.packets
    for packet in packets:
        assert (packet.node, packet.sequence, packet.payload) == (3, 4, bytes(16))
        assert np.isfinite([packet.snr_db, packet.cfo, packet.start]).all()
    assert samples.tobytes() == untouched


@pytest.mark.slow
def test_noise_is_never_a_packet_and_rarely_a_collision(bench):
    link = bench()
    outcomes = np.bincount([link.slot().outcomes[0] for _ in range(100_000)], minlength=3)
    assert outcomes[SUCCESS] == 0
    assert outcomes[COLLISION] < 100
