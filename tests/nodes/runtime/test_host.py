from dataclasses import dataclass

import pytest

from nodes.errors import RunError
from nodes.mac.agent import COLLISION, IDLE, SUCCESS, Agent, GroupSpec, Network, transmit
from nodes.runtime.host import StationHost
from nodes.slot.broadcast import Broadcast
from nodes.slot.packet import Packet
from nodes.wire.hosting import ABSENT, Played
from nodes.wire.messages import Step


def host_of(calls, action=None, **spec):
    @dataclass
    class Spy(Agent):
        def act(self, turn):
            calls.append(turn)
            return transmit() if action is None else action

        def observe(self, feedback):
            calls.append(feedback)

    return StationHost(Network((GroupSpec("spy", "spy", {}, **spec),)), [0], resolve=lambda mac: Spy)


def play(host, outcomes):
    reports, previous = [], None
    for slot, outcome in enumerate(outcomes):
        reports.append(host.step(Step(0, slot, previous)))
        previous = Broadcast([outcome], [False], [0 if outcome == SUCCESS else -1], [])
    return reports


def test_feedback_comes_before_the_next_act_and_counts_retries():
    calls = []
    play(host_of(calls), [COLLISION, COLLISION, SUCCESS, IDLE])
    assert [call.slot for call in calls] == [0, 0, 1, 1, 2, 2, 3]
    assert [turn.retries for turn in calls[::2]] == [0, 1, 2, 0]
    assert [feedback.ack for feedback in calls[1::2]] == [False, False, True]


def test_a_slot_sent_again_is_hidden_from_the_agent():
    calls = []
    host = host_of(calls)
    first = host.step(Step(0, 0))
    assert host.step(Step(0, 0)) == first
    assert len(calls) == 1


def test_a_full_buffer_drops_and_the_queue_is_first_in_first_out():
    reports = play(host_of([], arrival=1.0, buffer=2), [COLLISION, COLLISION, SUCCESS, SUCCESS, SUCCESS])
    assert [report.drops for report in reports] == [0, 0, 1, 0, 0]
    assert [report.sends[0].birth for report in reports] == [0, 0, 0, 1, 3]


def test_nothing_is_sent_without_a_packet():
    calls = []
    assert not any(report.sends for report in play(host_of(calls, arrival=0.0), [IDLE] * 2))
    assert not calls[0].has_packet
    assert not calls[1].sent


def test_a_node_is_called_only_while_active():
    calls = []
    play(host_of(calls, join=2, leave=4), [COLLISION] * 6)
    assert [call.slot for call in calls] == [2, 2, 3, 3]


@pytest.mark.parametrize("action", [True, "send", 0.5, transmit(level=1), transmit(channel=1)])
def test_an_impossible_action_names_the_node_and_the_fix(action):
    with pytest.raises(RunError, match=r"agent of spy failed in slot 0.*return SILENT, or transmit"):
        play(host_of([], action), [IDLE])


def collided(slot, sends, forced=()):
    return Played(0, slot, dict(forced), sends, Broadcast([COLLISION], [False], [-1], []))


def test_a_replay_passes_over_the_slots_that_the_node_missed_and_the_run_goes_on_from_it():
    calls = []
    host = host_of(calls)
    slots = [collided(0, [Packet()]), collided(1, [], {0: ABSENT}), collided(2, [Packet(slot=2)])]
    assert host.replay(slots) is None
    host.step(Step(0, 3, slots[-1].broadcast))
    assert [call.slot for call in calls] == [0, 0, 2, 2, 3]
    assert calls[-1].retries == 2


def test_after_a_replay_that_differs_the_stations_start_afresh():
    calls = []
    host = host_of(calls)
    assert "in slot 0 of replica 0, spy sent a packet" in host.replay([collided(0, [])])
    host.step(Step(0, 7))
    assert calls[-1].retries == 0
