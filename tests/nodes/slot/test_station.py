"""The rules of the queue and of ARQ. Both loops run them, so the values here are worked out on paper."""

import pytest

from nodes.mac.agent import NOT_DECODED, transmit
from nodes.runtime.station import plain_store
from nodes.slot import station as steps
from nodes.slot.broadcast import NOT_LATE, Broadcast
from nodes.slot.packet import header_sequence
from nodes.traffic.queue import Burst


def play(script, delay=0, max_late=0, **fields):
    """A word for each slot: the packets that arrive, `s` if the node tries to send, and then its broadcast.

    In that, `a` is an ACK, `m` is missed, and `lN` is a late ACK for N slots before. A neighbour's ranges of
    the store lie on either side.
    """
    stations = [steps.Station(processes=delay + 1, entries=delay + max_late + 1, **fields) for _ in range(3)]
    store, station, words = plain_store(stations), stations[1], script.split()
    store.pool.extend(Burst() for _ in range(3))
    seen = {name: [] for name in ("turns", "births", "sequences", "drops", "expired", "acks", "sent")}
    for slot, word in enumerate(words):
        seen["expired"].append(steps.open_slot(station, store, slot))
        seen["drops"].append(steps.admit(station, store, slot, int(word[0])) if word[0].isdigit() else 0)
        seen["turns"].append(turn := steps.turn_of(station, slot))
        packet = steps.send(station, store, slot, transmit()) if "s" in word and turn.has_packet else None
        seen["births"].append(packet and packet.birth)
        seen["sequences"].append(packet and packet.sequence)
        if slot >= delay:
            due = words[slot - delay]
            station.loss = float("m" in due)
            late = int(due.partition("l")[2] or NOT_LATE)
            broadcast = Broadcast([0], [False], [0 if "a" in due else NOT_DECODED], [late])
            steps.hear(station, store, slot - delay, broadcast)
            feedback = steps.feedback_of(station, slot - delay, broadcast)
            seen["acks"].append(int(feedback.ack))
            seen["sent"].append(int(feedback.sent))
    for name in ("retries", "age", "queue"):
        seen[name] = [getattr(turn, name) for turn in seen["turns"]]
    return seen


def test_packets_leave_in_order_and_a_full_buffer_drops_the_newest():
    seen = play("1 1 2sa 1sa sa 3sa sa sa sa", buffer=3)
    assert seen["births"] == [None, None, 0, 1, 2, 3, 5, 5, None]
    assert seen["drops"] == [0, 0, 1, 0, 0, 1, 0, 0, 0]
    assert seen["queue"] == [1, 2, 3, 3, 2, 3, 2, 1, 0]
    assert seen["age"] == [1, 2, 3, 3, 3, 3, 2, 3, 0]


def test_a_packet_keeps_its_room_and_its_number_until_it_is_acknowledged():
    seen = play("1s 1s - sa 1s sa")
    assert seen["drops"] == [0, 1, 0, 0, 0, 0]
    assert seen["retries"] == [0, 1, 2, 2, 0, 1]
    assert seen["sequences"] == [0, 0, None, 0, 1, 1]


def test_a_saturated_node_makes_its_next_packet_in_the_slot_after_an_ack():
    assert play("- s sa - - sa sa", saturated=True)["births"] == [None, 0, 0, None, None, 3, 6]


def test_a_missed_ack_means_a_retransmission():
    seen = play("sam sa sa", saturated=True)
    assert (seen["sequences"], seen["acks"], seen["retries"]) == ([0, 0, 1], [0, 1, 1], [0, 1, 0])


def test_with_a_delay_each_process_retransmits_by_itself_and_the_oldest_goes_first():
    """The feedback of slot t comes before slot t + 3. Slots 0 and 1 fail, and the node pauses in slot 3."""
    seen = play("1s 1s 1sa 1 sa sa sa sa", delay=2, buffer=9)
    assert seen["births"] == [0, 1, 2, None, 0, 1, 3, None]
    assert seen["retries"] == [0, 0, 0, 1, 1, 1, 0, 0]
    assert seen["queue"] == [1, 1, 1, 2, 3, 2, 1, 0]
    assert seen["sequences"] == [2, 1, 0, None, 2, 1, 3, None]  # the fourth packet is process 0's second
    assert (seen["sent"], seen["acks"]) == ([1, 1, 1, 0, 1, 1], [0, 0, 1, 0, 1, 1])


def test_a_saturated_node_with_a_delay_sends_in_every_slot():
    assert play("sa s sa sa sa", delay=1, buffer=2, saturated=True)["births"] == [0, 1, 2, 1, 4]


def test_a_packet_expires_after_its_last_slot_whether_or_not_it_was_sent():
    seen = play("2s 1 - - 1 - sa", buffer=9, deadline=3)
    assert seen["queue"] == [2, 3, 3, 1, 1, 1, 1]
    assert seen["expired"] == [0, 0, 0, 1, 1, 0, 0]  # the station reports only the unsent ones
    assert seen["retries"] == [0, 1, 1, 0, 0, 0, 0]
    assert (seen["births"][6], seen["sequences"][6]) == (4, 1)


@pytest.mark.parametrize("first", ["1sa", "1s"])
def test_a_packet_in_flight_keeps_its_room_past_its_deadline_and_is_not_sent_again(first):
    seen = play(f"{first} 1 1 1s s", delay=2, deadline=1)
    assert (seen["drops"], seen["births"]) == ([0, 1, 1, 0, 0], [0, None, None, 3, None])


def test_a_late_ack_releases_the_packet_of_the_slot_that_it_names():
    """Slot 2 names a silent slot, slot 3 the first transmission, and slot 4 a packet that has left."""
    seen = play("2s - l1 l3 l4 sa", max_late=4, buffer=2)
    assert seen["acks"] == [0, 0, 0, 1, 0, 1]
    assert seen["queue"] == [2, 2, 2, 2, 1, 1]
    assert seen["sequences"] == [0, None, None, None, None, 1]


def test_a_late_ack_for_an_expired_packet_does_not_release_the_next():
    assert play("1s 1s l2 -", max_late=2, buffer=2, deadline=1)["acks"] == [0, 0, 0, 0]
    seen = play("1s - - 1s l4 s -", max_late=4, deadline=3)
    assert (seen["queue"], seen["births"][5], seen["acks"]) == ([1, 1, 1, 1, 1, 1, 0], 3, [0] * 7)


def test_a_late_ack_frees_a_process_whose_retransmission_is_in_flight():
    """Slot 1's broadcast comes after slot 2, whose own then finds the packet gone."""
    seen = play("1s l1 s 1s - -", delay=1, max_late=1)
    assert seen["births"] == [0, None, 0, 3, None, None]
    assert seen["queue"] == [1, 0, 1, 1, 0, 1]
    assert (seen["sent"], seen["acks"]) == ([1, 0, 1, 1, 0], [0, 1, 0, 0, 0])


def test_a_missed_late_ack_changes_nothing():
    assert play("1s ml1 -", max_late=1)["queue"] == [1, 1, 1]


@pytest.mark.parametrize("processes", [1, 3, 17, 1001])
def test_the_header_keeps_the_process_and_tells_its_packets_apart_across_the_wrap(processes):
    numbers = range(2**16 - 3 * processes, 2**16 + 3 * processes)
    headers = [header_sequence(number, processes) for number in numbers]
    assert [header % processes for header in headers] == [number % processes for number in numbers]
    assert len(set(headers)) == len(headers) and max(headers) < 2**16
