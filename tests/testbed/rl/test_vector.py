"""The compiled vector environment returns what Gymnasium's own vector of `MacEnv`s does."""

import copy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

from nodes.errors import InputError, RunError
from testbed.rl.compiled import CompiledVectorEnv

ID = "testbed.rl:SlottedMac-v0"
PLAIN = [
    {"mac": "tdma", "frame": 5, "assigned": [1]},
    {"mac": "q-aloha", "q": 0.3},
    {"name": "me", "mac": "dlma"},
]
POWER = {"mac": "power-aloha", "levels": 3, "scheme": "random", "q_retry": 0.5}
CROWD = {
    "channels": [{"name": "a"}, {"name": "b", "capacity": 0.7}, {"name": "c", "capacity": 1.3}],
    "link": "capture",
    "nodes": [
        {"name": "eb", "mac": "eb-aloha", "window": 2, "count": 2, "channel": "b", "trace": "stage"},
        {"name": "me", **POWER, "count": 3, "arrival": 0.6, "buffer": 3, "join": 4, "leave": 33},
        {
            "name": "beat",
            "mac": "q-aloha",
            "q": 0.7,
            "channel": "c",
            "arrival": {"period": 3, "offset": "random"},
        },
    ],
}
LATE = {
    **CROWD,
    "link": {"success": [0.9, 0.4]},
    "feedback": {"loss": 0.3, "delay": 2},
    "nodes": [*CROWD["nodes"], {"mac": "q-aloha", "q": 0.3, "arrival": 0.5, "buffer": 4, "deadline": 5}],
}
IRSA = {"nodes": [{"name": "me", "mac": "irsa", "frame": 8, "degrees": {1: 0.9, 8: 0.1}, "count": 3}]}
DRAWN_GAINS = {
    "radio": {"kind": "model", "snr_db": 8, "equalise": False, "gain_spread_db": 10},
    "link": {"sinr_db": 4},
}
OWN = """\
from dataclasses import dataclass
from nodes.mac.agent import SILENT, Agent, state, transmit

@dataclass
class Own(Agent):
    compiled = {compiled}
    phase: int = state(0)

    def setup(self, context):
        self.phase = context.network.seed % 3

    def act(self, turn):
        if turn.slot == {fail_at}:
            raise ValueError("tired")
        return transmit() if turn.slot % 3 == self.phase else SILENT
"""


def make(mode="vector_entry_point", copies=3, nodes=PLAIN, **arguments):
    scenario = {"radio": "model", "slots": 40, "nodes": nodes} | arguments.pop("scenario", {})
    return gymnasium.make_vec(ID, copies, vectorization_mode=mode, scenario=scenario, **arguments)


def own(compiled=True, fail_at=-1):
    Path("own.py").write_text(OWN.format(compiled=compiled, fail_at=fail_at))
    return [{"name": "own", "mac": "own.py:Own"}, PLAIN[2]]


def assert_same(ours, theirs):
    *arrays, infos = ours
    *wanted, wanted_infos = theirs
    for one, other in zip(arrays, wanted, strict=True):
        np.testing.assert_array_equal(one, other, strict=True)
    assert infos.keys() == wanted_infos.keys()
    for key, value in infos.items():
        if key == "final_info":
            assert_same([value], [wanted_infos[key]])
        elif key == "final_obs":
            assert_same([*value, {}], [*wanted_infos[key], {}])
        else:
            np.testing.assert_array_equal(value, wanted_infos[key], strict=True)


def assert_same_steps(ours, theirs, steps):
    theirs.action_space.seed(1)
    rewards = 0
    for _ in range(steps):
        actions = theirs.action_space.sample()
        assert_same(result := ours.step(actions), theirs.step(actions))
        assert ours.observation_space.contains(result[0])
        rewards += result[1].sum()
        result[0][:] = 9  # the caller's to change
    assert rewards > 0


def assert_matches(autoreset="NextStep", **arguments):
    ours = make(autoreset_mode=autoreset, **arguments)
    theirs = make("sync", vector_kwargs={"autoreset_mode": autoreset}, **arguments)
    assert isinstance(ours, CompiledVectorEnv)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    assert ours.metadata["autoreset_mode"] == theirs.metadata["autoreset_mode"]
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    assert_same_steps(ours, theirs, 100)
    return ours, theirs


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"max_episode_steps": 17, "history": 1},
        {"scenario": CROWD, "node": "me-1", "history": 3},
        {"scenario": LATE, "node": "me-1", "history": 3},
        {"scenario": LATE, "node": "eb-0", "reward": "own"},
        {"scenario": IRSA, "node": "me-2"},
        {"scenario": DRAWN_GAINS},
    ],
    ids=["plain", "time limit", "crowd", "lost and late", "own reward", "late delivery", "drawn gains"],
)
def test_each_copy_matches_step_for_step_across_autoresets(arguments):
    assert_matches(**arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"scenario": CROWD, "node": "me-1"},
        {"scenario": CROWD, "node": "beat"},
        {"scenario": LATE, "node": "me-1"},
        {"scenario": LATE, "node": "q-aloha", "autoreset": "SameStep"},
        {"scenario": LATE, "node": "eb-0"},
        {"scenario": IRSA | {"feedback": {"loss": 0.3}}, "node": "me-2", "history": 5},
    ],
    ids=["saturated", "join and leave", "periodic", "lost and late", "deadline", "several ARQ", "copies"],
)
def test_queues_and_ages_match(arguments):
    assert_matches(observe_queue=True, **arguments)


@pytest.mark.parametrize("mode", ["SameStep", gymnasium.vector.AutoresetMode.SAME_STEP])
def test_same_step_autoreset_matches_also_when_episodes_end_apart(mode):
    ours, theirs = assert_matches(mode)
    assert_same(
        *(each.reset(options={"reset_mask": np.array([False, True, False])}) for each in (ours, theirs))
    )
    assert_same_steps(ours, theirs, 50)


def test_the_autoreset_mode_holds_where_nothing_is_compiled():
    for mode, arguments in ("SameStep", {"render_mode": "ansi"}), ("Disabled", {}):
        assert make(autoreset_mode=mode, **arguments).metadata["autoreset_mode"].value == mode


def test_a_users_setup_sees_each_episodes_seed():
    assert_matches(nodes=own())


def test_copies_can_be_reset_and_seeded_one_by_one():
    ours, theirs = assert_matches(scenario=LATE, node="me-0")
    for seed, mask in (([None, 8, 2**70], [True] * 3), (None, [False, True, False])):
        assert_same(
            *(each.reset(seed=seed, options={"reset_mask": np.array(mask)}) for each in (ours, theirs))
        )
        assert_same_steps(ours, theirs, 50)


def test_unseeded_copies_differ():
    assert len({seed for _ in range(2) for seed in make().reset()[1]["seed"]}) == 6


def test_a_copy_of_the_environment_has_memory_of_its_own():
    ours, theirs = assert_matches()
    twin = copy.deepcopy(ours)
    with pytest.raises(InputError, match="call reset"):
        twin.step([0, 0, 0])
    twin.reset(seed=9)
    twin.step([1, 1, 1])
    assert_same_steps(ours, theirs, 10)


def test_what_cannot_be_compiled_still_runs():
    for arguments in ({"nodes": own(compiled=False)}, {"radio": "loopback"}, {"render_mode": "ansi"}):
        envs = make(copies=2, **arguments)
        assert isinstance(envs, SyncVectorEnv)
        envs.reset(seed=1)
        assert envs.step([0, 1])[4]["sent"].tolist() == [False, True]
        envs.close()


def test_without_a_mode_it_takes_wrappers_and_vector_arguments():
    wrappers = [gymnasium.wrappers.RecordEpisodeStatistics]
    envs = make(None, wrappers=wrappers, vector_kwargs={"copy": False})
    assert isinstance(envs.envs[0], wrappers[0]) and envs.get_attr("node") == ("me",) * 3


@pytest.mark.parametrize("actions", [[0, 1], [0, 1, 2], [0, -1, 0], [0.0, 1.0, 0.0], 1, None])
def test_bad_actions_are_refused_and_change_nothing(actions):
    envs = make()
    envs.reset()
    with pytest.raises(InputError, match="3 integers, each from 0 to 1"):
        envs.step(actions)
    assert envs.step([0, 0, 0])[4]["slot"].tolist() == [0, 0, 0]


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="num_envs is 0"):
        make(copies=0)
    with pytest.raises(InputError, match=r"autoreset_mode is 'same'.*SameStep"):
        make(autoreset_mode="same")
    with pytest.raises(InputError, match="got 2 seeds"):
        make().reset(seed=[1, 2])
    with pytest.raises(InputError, match="reset every environment first"):
        make().reset(options={"reset_mask": np.array([True, False, False])})


def test_a_neighbour_that_raises_ends_the_episodes():
    envs = make(nodes=own(fail_at=1))
    envs.reset()
    envs.step([0, 0, 0])
    with pytest.raises(RunError, match=r"the agent of own failed in slot 1: ValueError: .*tired"):
        envs.step([0, 0, 0])
    with pytest.raises(InputError, match="call reset"):
        envs.step([0, 0, 0])
