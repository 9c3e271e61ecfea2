"""The PettingZoo environment. The Gymnasium one is a view of it."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from gymnasium.spaces import Box, Discrete
from pettingzoo import ParallelEnv

from analysis.hooks import trait
from nodes.errors import InputError
from nodes.learning.network import Floats
from nodes.mac.agent import UNHEARD
from nodes.mac.registry import agent_class
from nodes.validation import choices_hint
from testbed.engine.session import Session
from testbed.results.slots import SlotResult
from testbed.rl.picture import RENDERING, Picture
from testbed.rl.played_node import PlayedNode
from testbed.scenario.load import ScenarioLike, load_scenario
from testbed.scenario.model import Scenario

Reward = Literal["sum", "own"]
Infos = dict[str, dict[str, Any]]

MAX_HISTORY = 10_000


class ParallelMacEnv(ParallelEnv):
    """A scenario in which the caller plays `nodes`, a slot each step; the others follow their protocols.

    `nodes` names nodes or groups. By default they are those that seek the optimum, or all if there
    are none. `values` changes the scenario by path, as in `testbed.run`. A node observes its last `history`
    slots, and with `observe_queue` also its queue's length and the age of its next packet. Its `reward` is
    the slot's throughput: the network's ("sum") or its "own".
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "slotted_mac_v0", "is_parallelizable": True, **RENDERING}
    render_mode: str | None = None

    def __init__(
        self,
        scenario: ScenarioLike,
        nodes: str | Iterable[str] | None = None,
        *,
        values: Mapping[str, Any] | None = None,
        radio: str | None = None,
        history: int = 20,
        reward: Reward = "sum",
        render_mode: str | None = None,
        observe_queue: bool = False,
    ) -> None:
        if render_mode is not None and render_mode not in RENDERING["render_modes"]:
            raise InputError(
                f"this environment does not render as {render_mode!r}; use 'rgb_array' or 'ansi'"
            )
        if reward not in ("sum", "own"):
            raise InputError(f"unknown reward {reward!r}; use 'sum' or 'own'")
        if not (isinstance(history, int | np.integer) and 1 <= history <= MAX_HISTORY):
            raise InputError(f"history is {history!r}; use a whole number of slots from 1 to {MAX_HISTORY}")
        if not isinstance(observe_queue, bool | np.bool_):
            raise InputError(f"observe_queue is {observe_queue!r}; use True or False")
        changes = {**(values or {}), **({"radio": radio} if radio else {}), "replicas": 1, "warmup": 0}
        loaded = load_scenario(scenario, changes)
        played = _played_nodes(loaded, nodes)
        self.scenario = _with_stand_ins(loaded, played)
        self._played = {
            loaded.names[index]: PlayedNode(self.scenario, index, history, observe_queue)
            for index in sorted(played)
        }
        self.possible_agents = list(self._played)
        self.agents: list[str] = []
        self._reward = reward
        self.render_mode = render_mode
        self.observation_spaces = {name: node.observation_space for name, node in self._played.items()}
        self.action_spaces = {name: node.action_space for name, node in self._played.items()}
        low, high = np.hstack([(space.low, space.high) for space in self.observation_spaces.values()])
        self.state_space = Box(low, high, dtype=np.float32)
        #: Draws the seed of an episode that is given none. It starts at the first `reset`, so copies differ.
        self.np_random: np.random.Generator | None = None
        self._seed = 0  #: the episode's
        self._picture = Picture(self.scenario.names)
        self._session: Session | None = None
        self._not_due: deque[SlotResult] = deque()  #: the slots whose feedback is on its way

    def observation_space(self, agent: str) -> Box:
        """The node's last `history` slots, flattened, and then its queue and age if it observes them."""
        return self._played[agent].observation_space

    def action_space(self, agent: str) -> Discrete:
        """Silence, and each channel and power level."""
        return self._played[agent].action_space

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats], Infos]:
        """Start the radio anew. Without `seed`, the episode's is drawn from `np_random`."""
        if seed is not None or self.np_random is None:
            self.np_random = np.random.default_rng(seed)
        self._seed = int(self.np_random.integers(2**63) if seed is None else seed) % 2**63
        scenario = self.scenario.with_values({"seed": self._seed})
        self._picture = Picture(scenario.names)
        self.close()
        self._not_due.clear()
        self._session = Session(scenario.preferring_one_process())
        self.agents = list(self.possible_agents)
        observations = {name: node.reset(scenario.network) for name, node in self._played.items()}
        return observations, {name: first_info(scenario) for name in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Run one slot. The episode is truncated after the scenario's `slots`; it never terminates."""
        if self._session is None and not actions:  # wrappers step once more when every agent is gone
            return {}, {}, {}, {}, {}
        if self._session is None:
            raise InputError("no episode is running; call reset() first")
        if actions.keys() != self._played.keys():
            raise InputError(f"got actions for {list(actions)}; give one for each of {self.agents}")
        forced = {node.index: node.translate(actions[name]) for name, node in self._played.items()}
        try:
            result = self._session.step(forced)
        except BaseException:
            self.close()
            raise
        observations, rewards, infos = self._read(result)
        over = result.slot + 1 >= self.scenario.slots
        if over:
            self.close()
        return observations, rewards, dict.fromkeys(rewards, False), dict.fromkeys(rewards, over), infos

    def state(self) -> Floats:
        """Every played node's observation, end to end, for a centralised critic."""
        return np.concatenate([node.observation for node in self._played.values()])

    def render(self) -> Any:
        """The latest 64 slots of the first 64 nodes, as an image or as text; None without a `render_mode`."""
        return self._picture.draw(self.render_mode) if self.render_mode else None

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on from the same slot, unless the episode lives in node processes."""
        return vars(self) | ({"_session": None, "agents": []} if self.scenario.radio.traits.stations else {})

    def close(self) -> None:
        """Stop the radio and its processes."""
        session, self._session, self.agents = self._session, None, []
        if session is not None:
            session.close()

    def _read(self, result: SlotResult) -> tuple[dict[str, Floats], dict[str, float], Infos]:
        assert result.broadcast is not None
        senders, delivered = [packet.node for packet in result.sends()], np.zeros(len(self.scenario.names))
        for packet in result.deliveries():
            delivered[packet.node] += self.scenario.capacities[packet.channel]
        self._draw(result)
        self._not_due.append(result)
        due = self._not_due.popleft() if len(self._not_due) > self.scenario.feedback.delay else None
        observations, rewards, infos = {}, {}, {}
        for name, node in self._played.items():
            node.observe(result, due)
            observations[name] = node.observation
            rewards[name] = float(delivered.sum() if self._reward == "sum" else delivered[node.index])
            infos[name] = {
                "seed": self._seed,
                "slot": result.slot,
                "sent": node.index in senders,
                "ack": bool(delivered[node.index]),
                "heard": node.heard,
                "outcomes": np.array(result.broadcast.outcomes),
                "delivered": delivered.copy(),
            }
        return observations, rewards, infos

    def _draw(self, result: SlotResult) -> None:
        self._picture.add(packet.node for packet in result.sends())
        for packet in result.deliveries():
            self._picture.deliver(packet.node, result.slot - packet.slot, self.scenario.copy_frame > 0)


def first_info(scenario: Scenario) -> dict[str, Any]:
    """The info of a reset. It has the keys and types of a step's, as TorchRL needs."""
    return {
        "seed": scenario.seed,
        "slot": -1,
        "sent": False,
        "ack": False,
        "heard": False,
        "outcomes": np.full(len(scenario.capacities), UNHEARD),
        "delivered": np.zeros(len(scenario.names)),
    }


def _played_nodes(scenario: Scenario, nodes: str | Iterable[str] | None) -> set[int]:
    if nodes is None:
        nodes = [
            spec.name for spec in scenario.groups if trait(agent_class(spec.mac), "seeks_optimum")
        ] or scenario.names
    played: set[int] = set()
    for name in [nodes] if isinstance(nodes, str) else nodes:
        if not scenario.indices(name):
            raise InputError(f"no node is named {name}; {choices_hint(str(name), scenario.names)}")
        played.update(scenario.indices(name))
    if not played:
        raise InputError("nodes is empty; name at least one node to play")
    return played


def _with_stand_ins(scenario: Scenario, played: set[int]) -> Scenario:
    """An agent that seeks the optimum is costly, so a silent one stands in for it where it is played."""
    entries = scenario.to_dict()["nodes"]
    for spec, entry in zip(scenario.groups, entries, strict=True):
        if trait(agent_class(spec.mac), "seeks_optimum") and played.issuperset(scenario.indices(spec.name)):
            for key in spec.parameters:
                del entry[key]
            entry.update(mac="q-aloha", q=0.0, trace=[])
    return scenario.with_values({"nodes": entries})
