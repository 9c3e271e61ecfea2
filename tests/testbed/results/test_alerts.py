import pytest

import testbed
from nodes.slot.packet import Packet
from nodes.wire.messages import Acted, Heard, HeardPacket
from testbed.cli.summary import print_summary
from testbed.reporting.run_page import alerts
from testbed.reporting.view import RunView
from testbed.results.counts import Slots
from testbed.results.overlaps import OverlapMismatches
from testbed.results.slots import SlotResult
from tests.testbed.results.made_up import block_of

SOUND = {
    "idle": 281, "lone": 5000, "overlaps": 200, "lone_missed": 2, "false_collisions": 0, "false_idles": 0,
    "false_packets": 0,
}  # fmt: skip


@pytest.fixture
def told(capsys):
    """What the printed summary and the report's alerts say, in lower case."""

    def tell(run):
        print_summary(run, as_json=False)
        return capsys.readouterr().out.lower(), " ".join(alerts(RunView(run))).lower()

    return tell


@pytest.fixture
def run():
    run = testbed.run("tdma-aloha", radio="model", slots=50, store=False)
    run.summary["receiver"] = dict(SOUND)
    return run


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ({"false_collisions": 281}, "heard 281 of 281 idle slots as collisions"),
        ({"lone_missed": 90}, "missed 90 of 5,000 lone packets"),
        ({"false_idles": 90}, "heard 90 of 5,200 busy slots as idle"),
        ({"false_packets": 2}, "decoded 2 packets that nobody sent"),
        ({"forbidden_captures": 30}, "30 captures that the link model forbids"),
        ({"overlap_losses": 30}, "lost 30 packets that the link model passes"),
    ],
)
def test_a_receiver_far_from_the_link_model_shows(run, told, counts, words):
    assert not any("receiver" in text for text in told(run))
    run.summary["receiver"] |= counts
    assert all(words in text for text in told(run))


def test_doubtful_slots_show(run, told):
    run.provenance["radio"] = {"doubtful_slots": 40}
    assert all("40 slots count although" in text for text in told(run))


def test_overlaps_are_judged_by_their_levels_on_each_channel():
    nodes = [{"mac": "power-aloha", "q_retry": 0.5, "count": 3, "scheme": "random", "levels": 2}]
    scenario = testbed.load_scenario({"nodes": nodes, "channels": [{"name": "a"}, {"name": "b"}]})

    def surprises(sends, decoded):
        """`sends` holds each node's channel and level."""
        acted = Acted(0, 0, [Packet(node, channel, level) for node, (channel, level) in enumerate(sends)])
        packets = [HeardPacket(node, sends[node][0], 0, 20.0, 0.0, 0.0) for node in decoded]
        result = SlotResult(0, 0, [acted], Heard([0, 0], [False, False], packets, [0.0, 0.0]))
        count = OverlapMismatches(scenario)
        count.add(Slots(block_of([result], scenario), 0))
        return count.decoded, count.lost

    assert surprises([(0, 1), (0, 0)], [0]) == (0, 0)
    assert surprises([(0, 1), (0, 0)], [1]) == (1, 1)
    assert surprises([(0, 1), (0, 1), (1, 0)], [0]) == (1, 0)
    assert surprises([(0, 0), (1, 0)], [0, 1]) == (0, 0)


def test_an_interrupted_run_says_what_really_ran(capsys):
    def interrupt_the_third(progress):
        if progress.tally.done[2]:
            raise KeyboardInterrupt

    values = {"replicas": 50, "slots": 300_000, "record": "slots"}
    with pytest.raises(KeyboardInterrupt) as stop:
        testbed.run("tdma-aloha", values, radio="model", store=False, watch=interrupt_the_third)
    print_summary(stop.value.run, as_json=False)
    ran = int(stop.value.run.timeline.slots.sum())
    assert 600_000 < ran < 900_000
    assert f"{ran:,} slots in all, from 3 of 50 replicas (300,000 in each of 2; " in capsys.readouterr().out
