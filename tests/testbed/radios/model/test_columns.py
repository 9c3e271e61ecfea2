"""A large group whose records lie in columns acts as its plain agents do."""

import pytest

import testbed
from testbed.radios.model.columns import CELL_BYTES
from testbed.radios.model.replica import Replica

MTOA_G = {"mac": "mtoa-g", "null_actions": 30, "reset_window": 5, "trace": ["sending", "value"]}


@pytest.mark.parametrize(
    ("group", "slots"),
    [
        ({"mac": "mtoa-l", "count": 37, "null_actions": 40, "exploration": 0.1}, 200),
        ({**MTOA_G, "count": 33, "arrival": 0.05, "join": 3}, 200),
        ({"mac": "q-aloha", "count": 1024, "q": 0.5}, 10),
        ({"mac": "q-aloha", "count": 1025, "q": 0.001}, 10),
    ],
    ids=["two draws", "bools and queues", "a full column", "a longer one"],
)
def test_it_has_the_record_of_plain_python(group, slots):
    nodes = [{"name": "first", "mac": "tdma", "frame": 9, "assigned": [2]}, group]
    scenario = testbed.load_scenario({"radio": "model", "slots": slots, "nodes": nodes})
    assert Replica(scenario, 0).groups[1].agents.records.strides == (CELL_BYTES,)
    compiled, plain = (
        testbed.run(scenario, {"radio.compiled": wanted}, store=False, theory=False)
        for wanted in (True, False)
    )
    assert compiled.record.equals(plain.record)
