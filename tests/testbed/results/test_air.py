import testbed
from nodes.slot.packet import Packet
from nodes.wire.messages import Acted, Heard, HeardPacket
from testbed import COLLISION, IDLE, SUCCESS
from testbed.results.air import air_sentences
from testbed.results.slots import SlotResult
from testbed.results.summary import receiver_summary
from testbed.results.tally import Tally
from tests.testbed.results.made_up import block_of

NODES = [{"mac": "power-aloha", "scheme": "random", "levels": 2, "q_retry": 1, "count": 2}]


def slot(senders, outcome, decoded=(), foreign_db=0.0, masked=False, floor_db=0.0, **more):
    """Senders are (node, level), and decoded packets (node, SNR)."""
    packets = [HeardPacket(node, 0, snr_db=snr_db) for node, snr_db in decoded]
    heard = Heard([outcome], [False], packets, [0.0], [foreign_db], [masked], [floor_db])
    return [Acted(0, 0, [Packet(node, 0, level) for node, level in senders])], heard, more


def summary_of(*slots):
    scenario = testbed.load_scenario({"slots": len(slots), "nodes": NODES})
    results = [SlotResult(0, n, reports, heard, **more) for n, (reports, heard, more) in enumerate(slots)]
    tally = Tally(scenario)
    tally.add(block_of(results, scenario))
    return receiver_summary(tally)


def test_foreign_energy_levels_and_doubts_are_counted_and_named():
    heard = summary_of(
        slot([], IDLE, foreign_db=10, floor_db=3),
        slot([], COLLISION, foreign_db=20, doubtful=True),
        slot([(0, 0)], IDLE, foreign_db=30, masked=True),
        slot([(0, 0)], COLLISION),
        slot([(0, 1)], SUCCESS, [(0, 27)], floor_db=-5),
        slot([(0, 0), (1, 0)], SUCCESS, [(1, 26)]),
        slot([], IDLE, foreign_db=50, floor_db=9, void="slip", doubted_earlier=2),
    )
    expected = {
        "undecoded": 4, "foreign": 3, "masked": 1, "doubtful": 3, "foreign_db": 25.68, "floor_rise_db": 3,
        "foreign_lone_missed": 1, "foreign_false_collisions": 1, "foreign_false_idles": 1,
        "weakest_snr_db": 19, "strongest_snr_db": 26, "forbidden_captures": 1,
    }  # fmt: skip
    assert {key: heard[key] for key in expected} == expected
    interference, floor, levels = air_sentences(heard)
    assert interference.startswith("interference, 26 dB over the noise, was detected in 3 of the 4")
    assert "3.0 dB" in floor
    assert "19.0 to 26.0 dB" in levels


def test_quiet_air_and_older_summaries_need_no_sentence():
    assert not list(air_sentences(summary_of(slot([], IDLE), slot([(0, 0)], SUCCESS, [(0, 20)]))))
    assert not list(air_sentences({"idle": 5, "lone": 3}))
