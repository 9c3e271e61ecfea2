"""The receiver on real air, through a Pluto's frequency plan, with all the realistic impairments on."""

import math

import numpy as np
import pytest

from nodes.outcomes import COLLISION, IDLE, SUCCESS
from nodes.phy.receiver import Receiver
from tests.nodes.phy.lab import NOISE_STEPS, Lab

FRAMES = {
    "default": {},
    "spreading": {"spreading": 8, "coding": "conv-1/2", "payload_bytes": 8},
    "1024 bytes": {"payload_bytes": 1024},
}
#: The spur is as strong as the noise in the channel.
RISE = {"floor_steps": [{"at": Lab.START, "rise_db": 3}], "spurs": [{"at": Lab.START}]}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def at_most(count, trials, share):
    """Whether `count` is no more than three standard errors above `share`."""
    return count <= trials * share + 3 * math.sqrt(trials * share * (1 - share))


def true_floor_db(lab):
    return 10 * math.log10(NOISE_STEPS**2 / lab.plan.oversampling) + lab.front_end.floor_db(lab.time)


def floor_db(receiver):
    return 10 * math.log10(receiver.noise_floors[0])


@pytest.mark.parametrize("slots", [200, slow(3000)])
def test_lone_packets_arrive_and_overlaps_collide(slots):
    lab = Lab()
    assert at_most(slots - lab.count(SUCCESS, slots, 0), slots, 0.005)
    assert at_most(lab.count(IDLE, slots, 0, 0), slots, 0.001)


@pytest.mark.parametrize(
    ("frame", "slots"),
    [
        ("default", 300), ("spreading", 60), ("1024 bytes", 50),
        slow("default", 5000), slow("spreading", 1000), slow("1024 bytes", 1000),
    ],
)  # fmt: skip
def test_a_higher_floor_and_a_spur_are_tracked_and_are_no_collision(frame, slots):
    lab = Lab(RISE | {"floor_wander_db": 0}, **FRAMES[frame])
    before_db = floor_db(lab.receiver)
    assert at_most(lab.count(COLLISION, slots), slots, 0.001)
    # Twice the noise, and a spur with 10 ** -0.9 of the noise in a band 8 times the channel's.
    assert floor_db(lab.receiver) - before_db == pytest.approx(10 * math.log10(2 + 8 * 10**-0.9), abs=0.7)
    packets = [0] * (12 if frame == "spreading" else 2)
    assert at_most(lab.count(IDLE, slots // 5, *packets), slots // 5, 0.001)


def test_a_collision_is_found_when_its_preambles_cancel(bench):
    link = bench(virtual_snr_db=20)
    for _ in range(100):
        sequence, guard = int(link.random.integers(1 << 16)), link.layout.guard_samples
        one, other = (np.pad(link.transmitter.burst(node, sequence), guard) for node in (0, 1))
        heard = link.receiver.receive(link.noise() + 5 * (one - other))
        assert (heard.outcomes, heard.foreign_db) == ([COLLISION], [0])


def test_a_given_threshold_gives_a_plain_energy_detector():
    assert Lab(RISE, busy_threshold_db=2).count(COLLISION, 60) == 60
    assert Lab(RISE, busy_threshold_db=10).count(COLLISION, 60) == 0
    lab = Lab({"neighbours": [{"duty": 0.3}]}, busy_threshold_db=10)
    heard = [lab.slot() for _ in range(100)]
    collisions = [each for each in heard if each.outcomes == [COLLISION]]
    assert len(collisions) > 50
    assert all(each.foreign_db[0] > 0 for each in collisions)


def test_collisions_are_heard_at_once_when_a_high_floor_falls():
    lab = Lab({"floor_steps": [{"at": Lab.START, "rise_db": 25}, {"at": Lab.START + 1, "rise_db": -25}]})
    assert lab.count(IDLE, 101) == 101
    assert lab.count(COLLISION, 40, 0, 0) >= 34  # all but those whose preambles cancel


@pytest.mark.parametrize("slots", [200, slow(1500)])
@pytest.mark.parametrize(
    ("burst", "bandwidth"), [(1e-4, 20e6), (5e-4, 20e6), (1.5e-3, 20e6), (5e-3, 20e6), (1.5e-3, 1e5)]
)
def test_bursts_of_interference_are_reported_and_are_no_collision(burst, bandwidth, slots):
    lab = Lab({"neighbours": [{"inr_db": 30, "duty": 0.1, "burst": burst, "bandwidth": bandwidth}]})
    assert floor_db(lab.receiver) == pytest.approx(true_floor_db(lab), abs=0.5)
    heard = [lab.slot() for _ in range(slots)]
    assert at_most(sum(each.outcomes == [COLLISION] for each in heard), slots, 0.002)
    # A burst that starts up to its own length before our symbols reaches them.
    touched = 1 - 0.9 ** (1 + lab.plan.layout.chips / 125e3 / burst)
    found = np.mean([each.foreign_db[0] > 0 for each in heard])
    assert found == pytest.approx(touched, abs=4 * math.sqrt(touched * (1 - touched) / slots))
    # Our collisions are missed only in slots that the receiver reports as masked.
    missed = [each for each in (lab.slot(0, 0) for _ in range(slots // 4)) if each.outcomes == [IDLE]]
    assert all(each.masked[0] for each in missed)
    assert at_most(len(missed), slots // 4, 0.11)
    assert floor_db(lab.receiver) == pytest.approx(true_floor_db(lab), abs=1.5)


@pytest.mark.parametrize("slots", [60, slow(600)])
@pytest.mark.parametrize(("loud", "quiet"), [(1, 0), (2, 1)])
def test_the_channel_beside_the_top_level_is_idle_unless_it_is_busy(loud, quiet, slots):
    lab = Lab(channels=3)
    heard = [lab.slot((5, loud)) for _ in range(slots)]
    assert np.mean([each.energies_db[quiet] for each in heard]) > 5
    assert at_most(sum(each.outcomes[quiet] != IDLE for each in heard), slots, 0.01)
    assert not any(each.foreign_db[quiet] or abs(each.floors_db[quiet]) > 1 for each in heard)
    assert at_most(lab.count(IDLE, slots, (5, loud), (0, quiet), (0, quiet), channel=quiet), slots, 0.001)


@pytest.mark.parametrize("dc_steps", [0, 30, 100])
def test_dc_outside_the_channel_leaves_the_floor_alone(dc_steps):
    lab = Lab({"dc_steps": dc_steps, "floor_wander_db": 0})
    end_to_end = Receiver(lab.modem)
    end_to_end.measure_noise(np.concatenate([lab.window() for _ in range(40)]))
    error_db = 4.34 / math.sqrt(40 * 160)
    for receiver in (lab.receiver, end_to_end):
        assert floor_db(receiver) == pytest.approx(true_floor_db(lab), abs=4 * error_db)
    assert lab.count(IDLE, 30) == lab.count(COLLISION, 30, 0, 0) == 30
