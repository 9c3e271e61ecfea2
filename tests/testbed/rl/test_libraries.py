"""Stable-Baselines3 and TorchRL on our environments."""

import gymnasium
import pytest

from testbed.rl import ParallelMacEnv

pytestmark = pytest.mark.slow

ID = "testbed.rl:SlottedMac-v0"
TDMA = {"mac": "tdma", "frame": 3, "assigned": [1]}
SCENARIO = {"radio": "model", "slots": 6, "nodes": [TDMA, {"mac": "dlma"}]}


def library(name):
    return pytest.importorskip(name, reason=f"needs {name}: pip install '.[rl-libraries]'")


def always(action, key):
    """A TorchRL policy."""
    return library("tensordict.nn").TensorDictModule(action.clone, in_keys=[], out_keys=[key])


@pytest.mark.parametrize("observe_queue", [False, True])
def test_stable_baselines3_trains_by_id(observe_queue):
    baselines = library("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env

    envs = make_vec_env(ID, 2, env_kwargs={"scenario": SCENARIO, "observe_queue": observe_queue})
    model = baselines.PPO("MlpPolicy", envs, n_steps=32, n_epochs=1).learn(64)
    assert [episode["l"] for episode in model.ep_info_buffer] == [6] * 10
    assert envs.render().ndim == 3


def test_torchrl_rolls_out_the_parallel_environment():
    envs, torch = library("torchrl.envs"), library("torch")
    env = ParallelMacEnv(SCENARIO, values={"dlma.count": 2})
    wrapped = envs.PettingZooWrapper(env, group_map={"played": env.possible_agents}, categorical_actions=True)
    rollout = wrapped.rollout(
        12, always(torch.tensor([1, 0]), ("played", "action")), break_when_any_done=False
    )
    assert rollout["next", "played", "reward"][:, 0, 0].tolist() == [1, 0, 1] * 4
    assert rollout["next", "played", "info", "slot"][:, 0].tolist() == [*range(6)] * 2


@pytest.mark.parametrize(
    "arguments",
    [
        {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": "SameStep"}},
        {"vectorization_mode": "vector_entry_point", "autoreset_mode": "SameStep"},
    ],
    ids=["sync", "compiled"],
)
def test_torchrl_rolls_out_a_vector_environment(arguments):
    envs, torch = library("torchrl.envs"), library("torch")
    vector = gymnasium.make_vec(ID, 2, scenario=SCENARIO, **arguments)
    wrapped = envs.GymWrapper(vector, categorical_action_encoding=True)
    rollout = wrapped.rollout(12, always(torch.tensor([1, 0]), "action"), break_when_any_done=False)
    assert rollout["next", "reward"][..., 0].tolist() == [[1, 0, 1] * 4, [0, 1, 0] * 4]
    assert rollout["next", "truncated"][0, :, 0].tolist() == ([False] * 5 + [True]) * 2
    assert rollout["next", "observation"][0, 5, -3:].tolist() == [0.5, -1, 0]
    assert not rollout["observation"][:, 6].any()
