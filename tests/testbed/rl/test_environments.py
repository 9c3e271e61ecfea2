import re
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import psutil
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import testbed
from nodes.errors import InputError
from testbed.rl import MacEnv, ParallelMacEnv
from testbed.rl.played_node import clear_lost

TWO_CHANNELS = {
    "radio": "model",
    "slots": 30,
    "channels": [{"name": "a"}, {"name": "b", "capacity": 2}],
    "nodes": [{"name": "free", "mac": "dlma"}, {"name": "bound", "mac": "dlma", "channel": "a"}],
}


def episode(env, policy, seed=None):
    """Each slot's info, with its reward."""
    env.reset(seed=seed)
    infos, over = [], False
    while not over:
        _, reward, terminated, over, info = env.step(policy(len(infos)))
        assert not terminated
        infos.append(info | {"reward": reward})
    return infos


@pytest.mark.parametrize("radio", ["model", pytest.param("loopback", marks=pytest.mark.slow)])
def test_gymnasium_check_env(radio):
    env = gymnasium.make("testbed.rl:SlottedMac-v0", scenario="dlma-fair", radio=radio)
    with env, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env.unwrapped)


@pytest.mark.parametrize("radio", ["model", pytest.param("loopback", marks=pytest.mark.slow)])
def test_pettingzoo_parallel_api_test(radio):
    env = ParallelMacEnv("dlma-three-channels", radio=radio, values={"slots": 60, "dlma.leave": 40})
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        parallel_api_test(env, num_cycles=100)
    assert env.possible_agents == ["dlma-0", "dlma-1"]


def test_pettingzoo_seed_test():
    parallel_seed_test(lambda: ParallelMacEnv("dlma-three-channels", radio="model", values={"slots": 60}))


@pytest.mark.parametrize(
    "radio", ["model", "loopback", pytest.param("pluto-emulated", marks=pytest.mark.slow)]
)
def test_playing_the_free_slots_fills_the_channel_and_leaves_no_process(radio, request):
    if radio == "pluto-emulated":
        request.getfixturevalue("needs_libiio")
    before = set(psutil.Process().children(recursive=True))
    env = MacEnv("dlma-tdma", radio=radio, values={"slots": 40})
    infos = episode(env, lambda slot: int(slot % 10 not in (1, 4, 5)))
    assert [info["slot"] for info in infos] == list(range(40))
    assert sum(info["delivered"] for info in infos).tolist() == [12, 28]
    assert set(psutil.Process().children(recursive=True)) <= before


def test_an_episode_is_the_run_with_the_same_seed():
    nodes = [{"mac": "eb-aloha", "window": 2}, {"mac": "tdma", "frame": 3, "assigned": [0], "arrival": 0.2}]
    scenario = {"nodes": nodes, "slots": 300, "radio": "model", "seed": 5}
    expected = list(
        map(sum, testbed.run(scenario, store=False, theory=False).record["delivered"].to_pylist())
    )
    env = MacEnv(scenario, "tdma")
    first, second, seeded = (
        [info["reward"] for info in episode(env, lambda slot: slot % 3 == 0, seed)] for seed in (5, None, 5)
    )
    assert first == seeded == expected != second


@pytest.mark.parametrize(("reward", "expected"), [("sum", [3, 3]), ("own", [2, 1])])
def test_actions_rewards_and_observations_follow_the_channels(reward, expected):
    env = ParallelMacEnv(TWO_CHANNELS, reward=reward, history=2)
    assert [env.action_space(name).n for name in env.possible_agents] == [3, 2]
    env.reset()
    assert list(env.step({"free": 2, "bound": 1})[1].values()) == expected
    observations, rewards, *_ = env.step({"free": 1, "bound": 1})
    assert list(rewards.values()) == [0, 0]
    assert observations["bound"].tolist() == [0.5, -1, 0, 0.5, 1, 1]
    assert observations["free"].reshape(2, 2, 3)[0].tolist() == [[-0.5, 1, 0], [0.5, -1, 0]]


def test_a_node_keeps_its_protocol_s_power_levels():
    group = {"name": "n", "mac": "power-aloha", "scheme": "random", "levels": 3, "q_retry": 0.5, "count": 2}
    env = ParallelMacEnv({"nodes": [group], "radio": "model"}, reward="own")
    env.reset()
    assert env.action_space("n-0").n == 4
    assert env.step({"n-0": 2, "n-1": 3})[1] == {"n-0": 0, "n-1": 1}


def test_a_node_sends_only_between_join_and_leave():
    env = MacEnv("dlma-tdma", radio="model", values={"slots": 6, "dlma.join": 2, "dlma.leave": 4})
    assert [info["sent"] for info in episode(env, lambda slot: 1)] == [False, False, True, True, False, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "name one, like node='free'"),
        ({"node": "fre"}, "no node is named fre.*free"),
        ({"node": "free", "reward": "fair"}, "use 'sum' or 'own'"),
        ({"node": "free", "history": 0}, "history is 0"),
        ({"node": "free", "observe_queue": "no"}, "use True or False"),
        ({"node": "free", "render_mode": "human"}, "does not render"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        MacEnv(TWO_CHANNELS, **arguments)


def test_a_node_that_sends_copies_is_played_only_where_every_action_is_possible():
    scenario = {"slots": 8, "radio": "model", "nodes": [{"mac": "irsa", "frame": 4, "degrees": {2: 1}}]}
    with pytest.raises(InputError, match=r"degrees: \{4: 1\}"):
        MacEnv(scenario)
    values = {"irsa.degrees": {4: 1}}
    with pytest.raises(InputError, match="radio='model'"):
        MacEnv(scenario, values=values, radio="loopback")
    acks = [info["ack"] for info in episode(MacEnv(scenario, values=values), lambda slot: 1)]
    assert acks == [False, False, False, True] * 2


def test_nodes_that_send_copies_observe_what_they_heard():
    """Both copies of n-0 collide, but cancelling the packet of n-1 recovers it. That of n-2 stays lost."""
    group = {"name": "n", "mac": "irsa", "frame": 5, "degrees": {5: 1}, "count": 5}
    env = ParallelMacEnv({"nodes": [group], "radio": "model"}, history=5, render_mode="ansi")
    env.reset()
    seen = []
    for senders in "01", "1", "01", "23", "":
        observations = env.step({f"n-{n}": int(str(n) in senders) for n in range(5)})[0]
        seen.append({name: each.reshape(5, 3).T.tolist() for name, each in observations.items()})
    assert seen[1]["n-1"][2][-2:] == [1, 0]  # before the ACK
    busy, lost = ({name: each[feature] for name, each in seen[-1].items()} for feature in (1, 2))
    assert (busy["n-1"], lost["n-1"]) == ([1, -1, 1, 1, -1], [0, 0, 0, 1, 0])
    assert (busy["n-0"], lost["n-0"]) == ([1, 1, 1, 1, -1], [0, 0, 0, 1, 0])
    assert (busy["n-2"], lost["n-2"]) == (busy["n-4"], lost["n-4"]) == ([1, 1, 1, 1, -1], [1, 0, 1, 1, 0])
    assert [line[-5:] for line in env.render().splitlines()] == ["#.#..", "###..", "...x.", "...x.", "....."]


@pytest.mark.parametrize(("ago", "lost"), [(0, [1, 1, 0]), (1, [1, 0, 1]), (3, [1, 1, 1]), (4, [1, 1, 1])])
def test_without_copies_a_late_ack_clears_only_the_slot_that_it_names(ago, lost):
    slots = np.tile(np.float32([0.5, 1, 1]), (3, 1, 1))
    clear_lost(slots, ago, copies=False)
    assert slots[:, 0, 2].tolist() == lost


@pytest.mark.parametrize("radio", ["model", "loopback"])
def test_a_node_can_observe_its_queue_and_age_before_it_acts(radio):
    """Packets arrive in slots 0, 2, 4 and 6. That of slot 0 expires, and that of slot 2 is sent in slot 4."""
    node = {"mac": "q-aloha", "q": 0, "arrival": {"period": 2}, "buffer": 3, "deadline": 4, "leave": 7}
    env = MacEnv({"nodes": [node], "slots": 8}, radio=radio, history=1, observe_queue=True)
    seen = [env.reset()[0], *(env.step(int(slot == 4))[0] for slot in range(7))]
    assert [each[3] for each in seen] == [1, 1, 2, 2, 2, 1, 2, 0]
    assert [each[4] for each in seen] == [1, 2, 3, 4, 3, 2, 3, 0]
    assert seen[5][:3].tolist() == [0.5, -1, 0]
    assert all(map(env.observation_space.contains, seen))
    env.close()


def test_bad_steps_are_refused_and_cost_no_slot():
    env = ParallelMacEnv(TWO_CHANNELS)
    with pytest.raises(InputError, match="call reset"):
        env.step({"free": 0, "bound": 0})
    env.reset()
    for action in (-1, 2, 0.5, None, "1", [1]):
        with pytest.raises(InputError, match="from 0 to 1"):
            env.step({"free": 0, "bound": action})
    with pytest.raises(InputError, match="one for each"):
        env.step({"free": 0})
    assert env.step({"free": np.int8(2), "bound": np.array(1)})[4]["free"]["slot"] == 0


def test_a_missing_extra_names_the_fix():
    code = "import sys; sys.modules['pettingzoo'] = None; import testbed.rl"
    assert (
        "pip install gymnasium pettingzoo"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_the_example_in_the_manual_learns(capsys):
    manual = (Path(__file__).parents[3] / "docs" / "rl.md").read_text(encoding="utf-8")
    for snippet in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(snippet, {})
    learned, shared, on_waveforms = map(float, re.findall(r"throughput (\S+)", capsys.readouterr().out))
    assert learned > 0.95 and shared > 0
    assert on_waveforms == pytest.approx(0.8, abs=3 * (0.8 * 0.2 / 1000) ** 0.5)
