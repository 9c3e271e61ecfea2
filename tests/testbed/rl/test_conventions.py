"""How RL libraries call an environment, beyond what their checkers try."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from pettingzoo.test import api_test
from pettingzoo.utils import parallel_to_aec

from testbed.rl import MacEnv, ParallelMacEnv

ID = "testbed.rl:SlottedMac-v0"
NOISY = {
    "radio": "model",
    "slots": 60,
    "nodes": [{"mac": "q-aloha", "q": 0.5}, {"mac": "dlma"}],
}


def listen(env, silence=0, slots=60):
    """The rewards of a node that never sends: what its neighbour did."""
    return np.array([env.step(silence)[1] for _ in range(slots)]).T.tolist()


def test_unseeded_copies_differ_and_seeded_ones_repeat():
    envs = gymnasium.make_vec(ID, 3, vectorization_mode="sync", scenario=NOISY)
    episodes = []
    for seed in (None, None, 7, 7):
        envs.reset(seed=seed)
        episodes.append(listen(envs, np.zeros(3, int)))
    assert len({tuple(rewards) for episode in episodes[:3] for rewards in episode}) == 9
    assert episodes[2] == episodes[3]


def test_pickled_copies_differ():
    env = MacEnv(NOISY)
    assert len({pickle.loads(pickle.dumps(env)).reset()[1]["seed"] for _ in range(3)}) == 3


def test_a_seed_of_any_integer_type_decides_later_episodes_too():
    env = MacEnv(NOISY)
    seeds = [[env.reset(seed=s)[1]["seed"], env.reset()[1]["seed"]] for s in (3, np.uint32(3), 2**100)]
    assert seeds[0] == seeds[1] != seeds[2]


def test_a_copy_goes_on_from_the_same_slot():
    env = MacEnv(NOISY)
    env.reset(seed=1)
    listen(env, slots=10)
    twin = copy.deepcopy(env)
    assert listen(twin, slots=50) == listen(env, slots=50)
    for each in (env, twin):
        each.reset(seed=2)
    assert np.array_equal(env.step(1)[0], twin.step(1)[0])


def test_a_running_waveform_environment_can_be_copied():
    with MacEnv(NOISY, radio="loopback") as env:
        env.reset()
        assert pickle.loads(pickle.dumps(env)).action_space == env.action_space
        assert env.step(0)[4]["slot"] == 0


def test_it_renders_as_stable_baselines_asks():
    env = gymnasium.make(ID, render_mode="rgb_array", radio="model")
    env.reset()
    before = env.render()
    env.step(1)
    after = env.render()
    assert (after.dtype, after.shape) == (np.uint8, before.shape)
    assert after.shape[2] == 3 and (after != before).any()


def test_text_shows_each_nodes_fate():
    env = MacEnv("dlma-tdma", radio="model", render_mode="ansi")  # TDMA has slots 1, 4 and 5
    env.reset()
    for action in (1, 1, 0, 0, 0):
        env.step(action)
    assert [line[-5:] for line in env.render().splitlines()] == [".x..#", "#x..."]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_converts_to_turns_and_has_a_state():
    env = ParallelMacEnv("dlma-three-channels", radio="model", values={"slots": 20})
    api_test(parallel_to_aec(env), num_cycles=50)
    observations, _ = env.reset()
    while env.agents:
        observations = env.step(dict.fromkeys(env.agents, 1))[0]
    assert env.state_space.contains(env.state())
    assert np.array_equal(env.state(), np.concatenate(list(observations.values())))
    assert env.step({}) == ({}, {}, {}, {}, {})


def test_a_reset_and_a_step_have_the_same_info_keys_and_types():
    env = MacEnv(NOISY)
    first, later = env.reset(seed=4)[1], env.step(1)[4]
    kinds = [
        {key: (type(v), np.shape(v), np.asarray(v).dtype) for key, v in info.items()}
        for info in (first, later)
    ]
    assert kinds[0] == kinds[1]
    assert [(info["seed"], info["slot"]) for info in (first, later)] == [(4, -1), (4, 0)]


@pytest.mark.slow
def test_supersuit_makes_copies_that_differ():
    supersuit = pytest.importorskip("supersuit")
    scenario = NOISY | {"nodes": [{"mac": "q-aloha", "q": 0.5}, {"mac": "dlma", "count": 2}]}
    env = supersuit.agent_indicator_v0(supersuit.frame_stack_v1(ParallelMacEnv(scenario), 2))
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 2)
    envs.reset()
    rewards = listen(envs, np.zeros(4, int), slots=130)
    assert rewards[0] == rewards[1] != rewards[2]
