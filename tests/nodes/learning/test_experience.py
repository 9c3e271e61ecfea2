import numpy as np
import pytest

from nodes.learning.change import ChangeDetector
from nodes.learning.history import History
from nodes.learning.objective import ABSENT_AFTER_SLOTS, SMALLEST_THROUGHPUT, Objective
from nodes.learning.replay import ReplayBuffer
from nodes.mac.agent import COLLISION, IDLE, NOT_DECODED, SUCCESS

NO = NOT_DECODED


def test_history_tells_the_five_kinds_of_slot_apart_oldest_first():
    history = History(6, channels=[1], own=[0])
    history.push([False], [SUCCESS, IDLE], [NO, 0])
    history.push([False], [IDLE, SUCCESS], [NO, 1])
    history.push([False], [IDLE, COLLISION], [NO, NO])
    history.push([True], [IDLE, SUCCESS], [1, NO])
    history.push([True], [IDLE, COLLISION], [NO, NO])
    assert history.state.reshape(6, 3).tolist() == [
        [0, 0, 0],
        [-0.5, -1, 0],
        [-0.5, 1, 0],
        [-0.5, 1, 1],
        [0.5, -1, 0],
        [0.5, 1, 1],
    ]


def test_replay_keeps_the_latest_slots_with_their_own_states():
    replay = ReplayBuffer(4, state_size=2, step_size=1, parties=1, channels=1)
    for slot in range(10):
        replay.add(slot + np.arange(3.0), np.array([slot % 2 == 1]), np.full((1, 1), slot))
    batch = replay.sample(np.random.default_rng(1), 100)
    slots = batch.rewards[:, 0]
    assert set(slots.ravel()) == {6, 7, 8, 9}
    assert np.array_equal(batch.before, slots + np.arange(2))
    assert np.array_equal(batch.after, batch.before + 1)
    assert np.array_equal(batch.sent, slots % 2 == 1)


def test_sum_throughput_counts_everyone_on_own_channels_at_their_capacity():
    objective = Objective(0.0, nodes=4, own=range(1), capacities={0: 1.0, 2: 4.0})
    assert objective.record([0, 1, 2, 2]).tolist() == [[1, 2]]
    assert objective.prices.tolist() == [[0.25, 1]]


def test_fairness_prices_a_packet_by_its_own_node_s_throughput():
    objective = Objective(2.0, nodes=3, own=range(1, 3), capacities={0: 1.0})
    for decoded in ([0, NO, NO], [NO, 0, NO], [NO, NO, 0], [0, NO, NO]):
        objective.record(decoded)
    ratio = (0.25 + SMALLEST_THROUGHPUT) / (0.5 + SMALLEST_THROUGHPUT)
    assert objective.prices.ravel() == pytest.approx([1, ratio**2])


def test_a_node_that_has_left_loses_its_high_price():
    objective = Objective(1.0, nodes=2, own=range(1), capacities={0: 1.0})
    for _ in range(ABSENT_AFTER_SLOTS):
        objective.record([0, NO])
    assert objective.prices[0, 0] < 0.01
    objective.record([0, NO])
    assert objective.prices.ravel().tolist() == [1, 1]


@pytest.mark.parametrize("added", [2, 5, 11])
def test_replay_forgets_all_but_the_latest(added):
    replay = ReplayBuffer(5, state_size=1, step_size=1, parties=1, channels=1)
    for slot in range(added + 1):
        if slot == added:
            replay.keep_latest(3)
        replay.add(np.full(2, slot), np.array([True]), np.full((1, 1), slot))
    batch = replay.sample(np.random.default_rng(1), 100)
    assert set(batch.before.ravel()) == set(range(max(added - 3, 0), added + 1))
    assert np.array_equal(batch.before, batch.rewards[:, 0])


def alarms(busy):
    detector = ChangeDetector()
    return [slot for slot, row in enumerate(busy.tolist()) if detector.changed(row)]


@pytest.mark.parametrize(("before", "after"), [(0.0, 0.1), (0.3, 0.0), (0.2, 0.45)])
def test_a_change_on_one_channel_raises_one_alarm_soon(before, after):
    rates = np.repeat([[0.5, before], [0.5, after]], 4000, axis=0)
    (slot,) = alarms(np.random.default_rng(1).random(rates.shape) < rates)
    assert 4000 < slot < 4300


def test_steady_or_always_bursty_neighbours_raise_no_alarm():
    steady = np.random.default_rng(1).random(50_000) < 0.5
    bursty = np.arange(50_000) % 700 < 300
    assert alarms(np.column_stack([steady, bursty])) == []
