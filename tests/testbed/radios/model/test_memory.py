"""Memory follows the packets that wait, and is linear in the frame of IRSA."""

import tracemalloc

import pytest

import testbed
from testbed.radios.model.replica import Replica
from testbed.radios.model.views import arrays_in

SILENT_QUEUES = {"mac": "q-aloha", "q": 0, "count": 5, "arrival": 1.0}


def replica_of(node):
    return Replica(testbed.load_scenario({"radio": "model", "nodes": [node]}), 0)


def state_bytes(replica):
    return sum(array.nbytes for array in arrays_in(replica.state))


def test_the_compiled_loop_takes_room_for_the_packets_that_wait_and_not_for_the_buffers():
    small, large = (replica_of(SILENT_QUEUES | {"buffer": buffer}) for buffer in (2, 10**6))
    assert state_bytes(large) == state_bytes(small)
    while large.slot < 2000:
        block, _ = large.run(2000 - large.slot)
    assert block.backlog[-1] == 10_000
    assert 10_000 - 5 <= len(large.state.store.pool) <= 2 * 10_000 + 1024


def test_the_plain_loop_takes_no_room_for_empty_buffers():
    def peak_bytes(buffer):
        scenario = {"radio": {"kind": "model", "compiled": False}, "slots": 20}
        tracemalloc.start()
        try:
            testbed.run(scenario | {"nodes": [SILENT_QUEUES | {"buffer": buffer}]}, store=False, theory=False)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(2)  # imports
    assert peak_bytes(10**6) < 5 * 10**6  # less than a byte for each place


def test_the_state_of_irsa_is_linear_in_the_frame():
    short, long = (replica_of({"mac": "irsa", "frame": frame, "count": frame // 2}) for frame in (100, 400))
    assert state_bytes(long) == pytest.approx(4 * state_bytes(short), rel=0.05)
    assert long.groups[0].agents.records.nbytes <= 4 * short.groups[0].agents.records.nbytes
