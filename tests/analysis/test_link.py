"""What a link's rule keeps from one slot to the next."""

import testbed
from analysis.link import Link, Packets


def test_capture_forgets_the_levels_of_the_slot_before():
    rule, found = Link.capture().rule(), []
    for slot, levels in enumerate([[0, 2], [1, 0], [0]]):
        count = len(levels)
        rule.judge(packets := Packets(slot, range(count), [0] * count, levels, [count], [0.0] * count))
        found.append(packets.chances)
    assert found == [[0, 1], [1, 0], [1]]


def test_a_fade_ends_with_its_block_however_late_in_it_the_node_first_sent():
    """Slots 1 and 2 of a frame lie in different blocks. Each passes with probability 1/e."""
    scenario = {
        "slots": 400,
        "radio": {
            "kind": "model",
            "compiled": False,
            "snr_db": 5,
            "fading": "rayleigh",
            "coherence_slots": 2,
        },
        "link": {"sinr_db": 5},
        "nodes": [{"mac": "tdma", "frame": 4, "assigned": [1, 2]}],
    }
    passed = testbed.run(scenario, store=False, theory=False).packets["delivered"].to_pylist()
    assert passed[::2] != passed[1::2]
