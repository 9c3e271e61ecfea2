"""The access point removes duplicates by the sequence numbers that it decoded, and by nothing else."""

import numpy as np
import pytest

import testbed
from nodes.slot.broadcast import STORED, Broadcast, blank_broadcast, broadcast_in, write_broadcast
from nodes.wire.messages import Heard, HeardPacket, LatePacket
from testbed.engine.access_point import PlainAccessPoint

LOSSY = {
    "slots": 60,
    "feedback": {"loss": 0.4, "delay": 1},
    "nodes": [{"mac": "tdma", "frame": 3, "assigned": [0, 1]}, {"mac": "q-aloha", "q": 0.3}],
}


def test_a_duplicate_is_acknowledged_and_not_delivered():
    """Two processes: even numbers and odd ones. Node 1 has numbers of its own."""
    access_point, found = PlainAccessPoint(testbed.load_scenario(LOSSY)), []
    for slot, (node, sequence) in enumerate([(0, 0), (0, 1), (0, 0), (1, 0), (0, 2), (0, 1), (0, 3), (0, 2)]):
        broadcast, duplicates, _ = access_point.receive(
            slot, Heard([1], [False], [HeardPacket(node, 0, sequence)])
        )
        assert broadcast.decoded[node] == 0 and broadcast.decoded[1 - node] == testbed.NOT_DECODED
        found += [slot] * len(duplicates)
    assert found == [2, 5, 7]


def test_a_late_packet_is_delivered_unless_it_or_a_later_one_of_its_process_was():
    access_point = PlainAccessPoint(testbed.load_scenario({"nodes": [{"mac": "irsa", "frame": 9}]}))
    # The slot, the sequence number, and how many slots before it was sent.
    late = [(3, 0, 2), (4, 0, 2), (8, 2, 1), (9, 1, 5), (10, 3, 1)]
    heard = [(slot, Heard([0], [True], [], late=[LatePacket(0, number, ago)])) for slot, number, ago in late]
    assert [access_point.receive(*each)[2][0] for each in heard] == [True, False, True, False, True]


def test_the_headers_on_the_air_number_the_packets():
    run = testbed.run(LOSSY, {"feedback.delay": 0, "q-aloha.q": 0}, record_iq=True, theory=False)
    sequences = [packet.sequence for packet in testbed.decode(run.path)]
    assert sequences == [number for row in run.record["sequences"].to_pylist() for number in row]
    assert len(sequences) == 40 and set(np.diff(sequences)) == {0, 1}
    assert run.packets["delivered"].to_pylist() == [True, *(np.diff(sequences) == 1)]


def test_with_one_number_in_every_header_a_node_delivers_one_packet(monkeypatch):
    monkeypatch.setattr("nodes.radios.frames.header_sequence", lambda *_: 7)
    run = testbed.run(LOSSY, {"coordinator.processes": 0}, store=False, theory=False)
    assert sum(run.packets["delivered"].to_pylist()) == 2 < sum(map(len, run.record["decoded"].to_pylist()))


@pytest.mark.parametrize("name", Broadcast._fields)
def test_every_field_of_the_broadcast_is_written_and_read(name):
    blank = blank_broadcast(testbed.load_scenario({"nodes": [{"mac": "irsa", "frame": 9}]}).network)
    rows = Broadcast._make(np.zeros((2, len(field))) for field in blank)
    write_broadcast(blank._replace(**{name: [1] * len(getattr(blank, name))}), rows, 1)
    assert getattr(rows, name)[1].all() and getattr(broadcast_in(rows, 1), name).all()
    assert name in STORED or name in ("decoded", "late")
