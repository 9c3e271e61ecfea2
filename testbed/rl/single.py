"""The Gymnasium environment."""

import operator
from collections.abc import Mapping
from typing import Any

import gymnasium

from nodes.errors import InputError
from nodes.learning.network import Floats
from testbed.rl.parallel import ParallelMacEnv, Reward
from testbed.rl.picture import RENDERING
from testbed.scenario.load import ScenarioLike


class MacEnv(gymnasium.Env[Any, Any]):
    """A scenario in which the caller plays one `node`. The other arguments are those of `ParallelMacEnv`."""

    metadata = dict(RENDERING)  # noqa: RUF012, as in the base class

    def __init__(
        self,
        scenario: ScenarioLike,
        node: str | None = None,
        *,
        values: Mapping[str, Any] | None = None,
        radio: str | None = None,
        history: int = 20,
        reward: Reward = "sum",
        render_mode: str | None = None,
        observe_queue: bool = False,
    ) -> None:
        self._env = ParallelMacEnv(
            scenario,
            node,
            values=values,
            radio=radio,
            history=history,
            reward=reward,
            render_mode=render_mode,
            observe_queue=observe_queue,
        )
        self.render_mode = render_mode
        self.node, *others = self._env.possible_agents
        if others:
            raise InputError(
                f"MacEnv plays one node, and {len(others) + 1} fit; name one, like node={self.node!r}, "
                "or use ParallelMacEnv"
            )
        self.scenario = self._env.scenario
        self.observation_space = self._env.observation_space(self.node)
        self.action_space = self._env.action_space(self.node)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """As `ParallelMacEnv.reset`, for the one node."""
        super().reset(seed=None if seed is None else operator.index(seed))
        self._env.np_random = self.np_random
        observations, infos = self._env.reset(seed, options)
        return observations[self.node], infos[self.node]

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """As `ParallelMacEnv.step`, for the one node."""
        observations, rewards, terminated, truncated, infos = self._env.step({self.node: action})
        node = self.node
        return observations[node], rewards[node], terminated[node], truncated[node], infos[node]

    def render(self) -> Any:
        """As `ParallelMacEnv.render`."""
        return self._env.render()

    def close(self) -> None:
        """Stop the radio and its processes."""
        self._env.close()
