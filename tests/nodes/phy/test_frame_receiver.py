"""Cancellation across a frame, on the exact channel, against the packets that were put in."""

import numpy as np
import pytest

from nodes.errors import InputError
from nodes.phy.copies import pack_pointers, unpack_pointers
from nodes.phy.frame_receiver import FrameReceiver

#: Only slot 0 is clean, and each packet uncovers the next. Nodes 4 and 5 block each other for good.
CHAIN = {0: [0, 1], 1: [1, 2], 2: [2, 3], 3: [3, 4], 4: [4, 5], 5: [4, 5]}


def slots_of(bench, copies, frame=6, first=None, unsent=(), channel=0, **arrival):
    """Each slot's samples. `unsent` has the (node, slot) of copies that are pointed to, and missing.

    With the frame's `first` slot, copies are numbered by their slots, as release 0.2.0 did.
    """
    return [
        bench.noise()
        + sum(
            bench.arrival(
                node,
                25,
                channel=channel,
                payload=pack_pointers(own, frame, bench.modem.payload_bytes),
                sequence=40 + node if first is None else first + place,
                **{key: bench.random.uniform(*span) for key, span in arrival.items()},
            )
            for node, own in copies.items()
            if place in own and (node, place) not in unsent
        )
        for place in range(frame)
    ]


def add(bench, frames, slot, samples, replica=0, by_slot=False):
    resolved = frames.add(replica, slot, samples, bench.receiver.receive(samples).packets, by_slot)
    return {each.packet.node: each.slot for each in resolved}


def resolve(bench, slots, first=0, by_slot=False):
    frames = FrameReceiver(bench.receiver, len(slots))
    *early, last = (
        add(bench, frames, first + place, samples, 0, by_slot) for place, samples in enumerate(slots)
    )
    assert not any(early)
    return last


@pytest.mark.parametrize(
    "settings", [{}, {"channels": 3}, {"sic": True}, {"coding": "none"}, {"payload_bytes": 4}], ids=str
)
def test_each_packet_uncovers_the_next_until_a_stopping_set(bench, settings):
    bench = bench(**settings)
    slots = slots_of(bench, CHAIN, channel=bench.layout.channels - 1)
    assert resolve(bench, slots) == {0: 0, 1: 1, 2: 2, 3: 3}


def test_copies_are_found_anywhere_in_the_guard_and_the_carrier_range(bench):
    bench = bench()
    for _ in range(5):
        slots = slots_of(bench, CHAIN, start=(1, 63), cfo=(-0.002, 0.002))
        assert resolve(bench, slots).keys() >= {0, 1, 2, 3}


def test_a_packet_is_uncovered_from_under_six_others(bench):
    bench = bench()
    copies = {node: [node, 6] for node in range(6)} | {6: [6]}
    assert all(resolve(bench, slots_of(bench, copies, frame=7)).get(6) == 6 for _ in range(10))


def test_copies_that_are_numbered_by_slot_may_wrap_within_a_frame(bench):
    bench, first = bench(), 65532 + 6 * 65536
    assert resolve(bench, slots_of(bench, CHAIN, first=first), first, by_slot=True).keys() == {0, 1, 2, 3}


def test_a_copy_that_was_never_sent_does_no_harm(bench):
    bench = bench()
    copies = {0: [0, 2], 1: [1, 2], 2: [2]}
    assert resolve(bench, slots_of(bench, copies, frame=3, unsent=[(0, 2)])) == {0: 0, 1: 1, 2: 2}


def test_replicas_are_kept_apart_and_a_void_slot_is_replaced(bench):
    bench = bench()
    frames = FrameReceiver(bench.receiver, 6)
    mirrored = {10 + node: sorted(5 - place for place in own) for node, own in CHAIN.items()}
    stray = slots_of(bench, {99: list(range(6))})
    for place, pair in enumerate(zip(slots_of(bench, CHAIN), slots_of(bench, mirrored), strict=True)):
        add(bench, frames, place, stray[place])
        found = [add(bench, frames, place, samples, replica) for replica, samples in enumerate(pair)]
    assert found == [{0: 0, 1: 1, 2: 2, 3: 3}, {10: 5, 11: 4, 12: 3, 13: 2}]


def test_a_frame_that_lacks_its_start_gives_what_is_left_and_nothing_of_the_frame_before(bench):
    bench = bench()
    frames = FrameReceiver(bench.receiver, 6)
    for place, samples in enumerate(slots_of(bench, CHAIN)):
        add(bench, frames, place, samples)
    slots = slots_of(bench, {7: [0, 4], 8: [1, 3, 5], 9: [5]})
    found = [add(bench, frames, 6 + place, slots[place]) for place in (3, 5)]
    assert found == [{}, {8: 9, 9: 11}]


@pytest.mark.parametrize("frame", [1, 2, 63, 64, 65, 100_000])
def test_pointers_come_back(frame):
    copies = sorted({0, frame // 2, frame - 1})
    assert unpack_pointers(pack_pointers(copies, frame, 16), frame) == copies


def test_pointers_that_do_not_fit_are_refused_and_a_strangers_stay_in_the_frame():
    with pytest.raises(InputError, match="payload_bytes of 3"):
        pack_pointers([1, 2, 3], 200, 2)
    with pytest.raises(InputError, match="slots 0 to 199"):
        pack_pointers([200], 200, 16)
    assert set(unpack_pointers(np.random.default_rng(1).bytes(1024), 50)) == set(range(50))
