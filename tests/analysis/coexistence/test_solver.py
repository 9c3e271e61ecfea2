"""The solver against published values, and against a linear program built here from the protocols' rules."""

import math
import random
from collections import defaultdict
from itertools import combinations, product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from analysis.coexistence.setting import AlohaNeighbour, BackoffNeighbour, Setting, TdmaNeighbour
from analysis.coexistence.solver import evaluate, solve
from analysis.errors import Unsolvable

TDMA_3_OF_10, TDMA_2_OF_5 = TdmaNeighbour(10, (0, 1, 2)), TdmaNeighbour(5, (0, 1))
THREE = (TDMA_2_OF_5, AlohaNeighbour(0.4, 1), BackoffNeighbour(6, 0, 2))
TAKES_TURNS = Setting((BackoffNeighbour(2, 3),), fairness=1)

REFERENCE = [
    (Setting((TDMA_3_OF_10,)), 1.0),
    *(
        (Setting((AlohaNeighbour(q, count=n),)), max((1 - q) ** n, n * q * (1 - q) ** (n - 1)))
        for q, n in product((0, 0.2, 0.5, 0.8, 1), (1, 3, 200))
    ),
    *((Setting((BackoffNeighbour(w),)), value) for w, value in {2: 0.666667, 4: 0.7, 7: 0.785714}.items()),
    (Setting((BackoffNeighbour(2, 2),)), 0.7846153846),
    (Setting((BackoffNeighbour(3, 2),)), 0.8461538462),
    (Setting((BackoffNeighbour(4, 2),)), 0.8823529412),
    (Setting((BackoffNeighbour(5, 2),)), 0.9047619048),
    (Setting((BackoffNeighbour(9, 2),)), 0.9459459459),
    (Setting((TDMA_3_OF_10, AlohaNeighbour(0.2))), 0.8),
    (Setting((TDMA_3_OF_10, AlohaNeighbour(0.5, count=2))), 0.425),
    (Setting((AlohaNeighbour(0.6), BackoffNeighbour(6, 0, 1)), (1, 1)), 1.361905),
    (Setting((AlohaNeighbour(0.4), BackoffNeighbour(4, 0, 1)), (1, 1)), 1.16),
    (Setting((AlohaNeighbour(0.3), BackoffNeighbour(6, 0, 1)), (1, 1)), 1.128571),
    (Setting((AlohaNeighbour(0.2), BackoffNeighbour(8, 0, 1)), (1, 1)), 1.088889),
    (Setting((TDMA_2_OF_5, BackoffNeighbour(6, 0, 1)), (1, 1)), 1.476190),
    (Setting((TDMA_2_OF_5, BackoffNeighbour(8, 0, 1)), (1, 2)), 2.077778),
    (Setting(THREE, (1, 1, 1), 1), 1.887619),
    (Setting(THREE, (1, 1, 1), 2), 2.259048),
    (Setting(THREE, (1, 1, 1), 3), 2.361905),
    (Setting((TDMA_2_OF_5, AlohaNeighbour(0.2, 1), BackoffNeighbour(6, 0, 2)), (1, 2, 3)), 3.285714),
]


@pytest.mark.parametrize(("setting", "value"), REFERENCE)
def test_reference_values(setting, value):
    assert solve(setting).total == pytest.approx(value, abs=1e-6)


def test_randomising_is_fairer_than_any_deterministic_policy_beside_fw_aloha():
    assert solve(Setting((BackoffNeighbour(4),), fairness=1)).throughputs == pytest.approx(
        [0.45, 0.225], abs=1e-9
    )


@pytest.mark.parametrize("alpha", [0.3, 1, 2, 20, 1000])
def test_alpha_fairness_beside_q_aloha_meets_the_first_order_condition(alpha):
    odds = (0.8 / 0.2) ** (1 / alpha - 1)
    send = odds / (1 + odds)
    expected = [0.9 * 0.8 * send, 0.1 * 0.8, 0.9 * 0.2 * (1 - send)]
    found = solve(Setting((TdmaNeighbour(10, (0,)), AlohaNeighbour(0.2)), fairness=alpha)).throughputs
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_large_alpha_does_not_waste_slots_that_the_poorest_cannot_use():
    own, poor = solve(Setting((AlohaNeighbour(0.01),), (1, 1), fairness=200)).throughputs
    assert (own, poor) == pytest.approx((1, 0.01), abs=1e-6)


def test_nodes_that_nothing_can_help_do_not_spoil_fairness():
    setting = Setting((AlohaNeighbour(0.0), TdmaNeighbour(2, (0,), count=2), AlohaNeighbour(0.5)), fairness=1)
    assert solve(setting).throughputs == pytest.approx([0.125, 0, 0, 0.125], abs=1e-9)
    assert solve(Setting((TdmaNeighbour(1, (0,)),), fairness=1)).throughputs.tolist() == [0, 1]


def node_options(node, own_state, phase):
    """(senders, probability) for one neighbour in one slot."""
    if isinstance(node, TdmaNeighbour):
        return [(node.count * (phase % node.frame in node.assigned), 1.0)]
    if isinstance(node, AlohaNeighbour):
        n, q = node.count, node.q
        return [(k, math.comb(n, k) * q**k * (1 - q) ** (n - k)) for k in range(n + 1)]
    stage, age = own_state
    hazard = 1 / (node.window * 2**stage - age)
    return [(1, hazard), (0, 1 - hazard)]


def slot_outcomes(setting, state, action, period):
    """(probability, next state, throughputs) for everything that can happen in one slot."""
    phase, *own_states = state
    nodes = setting.neighbours
    for draw in product(*(node_options(n, s, phase) for n, s in zip(nodes, own_states, strict=True))):
        load = [int(channel in action) for channel in range(len(setting.capacities))]
        for node, (senders, _) in zip(nodes, draw, strict=True):
            load[node.channel] += senders
        earned, after = [sum(setting.capacities[c] for c in action if load[c] == 1)], [(phase + 1) % period]
        for node, own, (senders, _) in zip(nodes, own_states, draw, strict=True):
            won = senders == load[node.channel] == 1
            earned.append(won * setting.capacities[node.channel])
            if own is not None:
                own = (0 if won else min(own[0] + 1, node.max_stage), 0) if senders else (own[0], own[1] + 1)
            after.append(own)
        if probability := math.prod(probability for _, probability in draw):
            yield probability, tuple(after), np.array(earned, float)


def linear_program(setting):
    """A function from weights to the highest weighted throughput, over all state-action frequencies."""
    period = math.lcm(*(node.frame for node in setting.neighbours if isinstance(node, TdmaNeighbour)))
    actions = [chosen for size in range(setting.senders + 1) for chosen in combinations(setting.usable, size)]
    states = [(0, *((0, 0) if isinstance(node, BackoffNeighbour) else None for node in setting.neighbours))]
    index, flow, rewards = {states[0]: 1}, defaultdict(float), []
    for state in states:
        for action in actions:
            column, reward = len(rewards), 0
            flow[0, column] = 1
            flow[index[state], column] -= 1
            for probability, after, earned in slot_outcomes(setting, state, action, period):
                if after not in index:
                    states.append(after)
                    index[after] = len(states)
                flow[index[after], column] += probability
                reward = reward + probability * earned
            rewards.append(reward)
    balance = sparse.coo_array((list(flow.values()), tuple(zip(*flow, strict=True))))
    total = np.eye(1, balance.shape[0])[0]
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return lambda weights: -linprog(-np.array(rewards) @ weights, A_eq=balance, b_eq=total, options=tight).fun


def random_setting(seed):
    draw = random.Random(seed)
    channels = draw.randint(1, 3)
    nodes = []
    for _ in range(draw.randint(1, 2)):
        nodes.append(
            BackoffNeighbour(draw.randint(1, 3), draw.randint(0, 2 - len(nodes)), draw.randrange(channels))
        )
    for _ in range(draw.randint(0, 2)):
        frame = draw.choice([2, 4])
        assigned = tuple(draw.sample(range(frame), draw.randint(1, frame // 2)))
        nodes.append(TdmaNeighbour(frame, assigned, draw.randrange(channels)))
    for _ in range(draw.randint(0, 2)):
        nodes.append(
            AlohaNeighbour(draw.choice([0.05, 0.3, 0.5, 1]), draw.randrange(channels), draw.randint(1, 2))
        )
    return Setting(
        tuple(nodes),
        tuple(draw.choice([1, 1, 2.5]) for _ in range(channels)),
        senders=draw.randint(1, 3),
        fairness=draw.choice([0, 0, 0.5, 1, 2]),
        channels=draw.choice([None, None, None, (0,)]),
    )


def check_against_linear_program(setting):
    solution = solve(setting)
    found, best = solution.throughputs, linear_program(setting)
    weights = np.ones(len(found))
    if setting.fairness:
        starved = found < 1e-12
        assert best(starved.astype(float)) < 1e-8
        weights = np.where(starved, 0, np.maximum(found / setting.counts, 1e-12) ** -setting.fairness)
        weights /= max(weights @ found, 1e-12)
    # A concave objective is at its maximum where no frequencies do better along its gradient.
    assert weights @ found == pytest.approx(best(weights), abs=1e-6)
    for slot in (0, 1):
        played = [evaluate(solution.model, policy, slot).throughputs for policy in solution.policies]
        assert np.array(solution.time_shares) @ played == pytest.approx(found, abs=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_random_settings_match_the_linear_program_and_reach_their_value_from_the_start(seed):
    check_against_linear_program(random_setting(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25, 250))
def test_many_more_random_settings(seed):
    check_against_linear_program(random_setting(seed))


def test_an_optimum_in_two_closed_classes_becomes_time_shared_policies():
    assert len(solve(TAKES_TURNS).policies) == 2
    check_against_linear_program(TAKES_TURNS)


@pytest.mark.parametrize(
    ("setting", "attainable"),
    [
        (Setting((BackoffNeighbour(4, 2), TDMA_2_OF_5)), True),
        (Setting((BackoffNeighbour(4), BackoffNeighbour(6, 2, 1)), (1, 1)), True),
        (Setting((BackoffNeighbour(4), BackoffNeighbour(6))), False),
        (Setting((BackoffNeighbour(6), AlohaNeighbour(0.1))), False),
        (Setting((BackoffNeighbour(6), TdmaNeighbour(3, (0,), count=2))), False),
        # Silence is best in every state, so nothing need be known.
        (Setting((BackoffNeighbour(6), AlohaNeighbour(0.9))), True),
    ],
)
def test_an_optimum_that_needs_unobservable_state_is_only_a_bound(setting, attainable):
    assert solve(setting).attainable == attainable


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        (Setting((BackoffNeighbour(10**12, 20),)), "50,000 states"),
        (Setting((BackoffNeighbour(5, 2),) * 3), "10,000 states"),
        (Setting((BackoffNeighbour(1),) * 5000), "entries"),
        (Setting((BackoffNeighbour(500),), (1,) * 16, senders=16), "entries"),
        (Setting((TdmaNeighbour(999_983, (0,)), TdmaNeighbour(999_979, (0,)))), "TDMA frames"),
    ],
)
def test_large_models_are_refused(setting, reason):
    with pytest.raises(Unsolvable, match=reason):
        solve(setting)
