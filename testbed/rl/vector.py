"""What `gymnasium.make_vec` builds. Numba is imported only for the compiled environment."""

from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from nodes.errors import InputError
from nodes.references import resolve
from testbed.radios.model.settings import ModelRadio
from testbed.radios.model.shortcut import if_compilable
from testbed.rl.parallel import Reward
from testbed.rl.single import MacEnv

_MAKE_ARGUMENTS = ("max_episode_steps", "disable_env_checker")  #: `gymnasium.make` keeps these for itself


class SyncByDefault(dict[str, Any]):
    """The registered arguments, which `make_vec` asks for a mode, with its caller's as the default.

    Without them a vector entry point would be the default mode, which refuses `wrappers` and `vector_kwargs`.
    """

    def pop(self, key: str, /, *default: Any) -> Any:  # type: ignore[override]
        value = super().pop(key, *default)
        return "sync" if key == "vectorization_mode" and value is None else value


def make_vector_env(
    num_envs: int = 1, *, history: int = 20, reward: Reward = "sum", **arguments: Any
) -> VectorEnv[Any, Any, Any]:
    """A batch of `MacEnv(**arguments)`: compiled if it can be, and otherwise a `SyncVectorEnv`."""
    arguments |= {"history": history, "reward": reward}
    steps = arguments.get("max_episode_steps")
    for name, value in (("num_envs", num_envs), ("max_episode_steps", 1 if steps in (None, -1) else steps)):
        if not (isinstance(value, int | np.integer) and value >= 1):
            raise InputError(f"{name} is {value!r}; use a whole number of 1 or more")
    env = MacEnv(**{name: value for name, value in arguments.items() if name not in _MAKE_ARGUMENTS})
    scenario, compiled = env.scenario, None
    if isinstance(scenario.radio, ModelRadio) and env.render_mode is None:
        slots = scenario.slots if steps in (None, -1) else min(scenario.slots, int(steps))
        cls = "testbed.rl.compiled:CompiledVectorEnv"
        compiled = if_compilable(scenario, lambda: resolve(cls)(env, int(num_envs), slots, history, reward))
    return compiled or SyncVectorEnv([partial(gymnasium.make, "SlottedMac-v0", **arguments)] * num_envs)
