"""A record's rows give back the broadcast that the agents heard."""

import pytest

import testbed
from nodes.mac.agent import IDLE, NOT_DECODED, SUCCESS
from testbed.engine.recorded_slots import RecordReader


@pytest.mark.parametrize("more", [{"decoded_channels": [1]}, {}], ids=["with channels", "release 0.2.0"])
def test_a_false_decode_is_replayed(more):
    nodes, channels = [{"mac": "q-aloha", "q": 0, "count": 2}], [{"name": "a"}, {"name": "b"}]
    network = testbed.load_scenario({"nodes": nodes, "channels": channels}).network
    row = {name: [] for name in ("senders", "channels", "levels", "delivered", "delays")}
    row |= {"replica": 0, "slot": 0, "missing": None, "outcomes": [IDLE, SUCCESS], "decoded": [1]}
    assert RecordReader(network).read(row | more).broadcast.decoded == [NOT_DECODED, 1]
