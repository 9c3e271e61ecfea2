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
from testbed.rl.played_node import PlayedNode
from testbed.rl.single import MacEnv

_MAKE_ARGUMENTS = ("max_episode_steps", "disable_env_checker")  #: `gymnasium.make` keeps these for itself
#: By name. Gymnasium 1.0 has only the first mode, and no member for it.
AUTORESET_MODES = {mode.value: mode for mode in getattr(gymnasium.vector, "AutoresetMode", ())} or {
    "NextStep": None
}


class SyncByDefault(dict[str, Any]):
    """The registered arguments, which `make_vec` asks for a mode, with its caller's as the default.

    Without them a vector entry point would be the default mode, which refuses `wrappers` and `vector_kwargs`.
    """

    def pop(self, key: str, /, *default: Any) -> Any:  # type: ignore[override]
        value = super().pop(key, *default)
        return "sync" if key == "vectorization_mode" and value is None else value


def make_vector_env(
    num_envs: int = 1,
    *,
    history: int = 20,
    reward: Reward = "sum",
    observe_queue: bool = False,
    autoreset_mode: Any = "NextStep",
    **arguments: Any,
) -> VectorEnv[Any, Any, Any]:
    """A batch of `MacEnv(**arguments)`: compiled if it can be, and otherwise a `SyncVectorEnv`."""
    arguments |= {"history": history, "reward": reward, "observe_queue": observe_queue}
    mode = getattr(autoreset_mode, "value", autoreset_mode)
    if mode not in AUTORESET_MODES:
        raise InputError(
            f"autoreset_mode is {autoreset_mode!r}; with Gymnasium {gymnasium.__version__} use one of"
            f" {', '.join(AUTORESET_MODES)}"
        )
    steps = arguments.get("max_episode_steps")
    for name, value in (("num_envs", num_envs), ("max_episode_steps", 1 if steps in (None, -1) else steps)):
        if not (isinstance(value, int | np.integer) and value >= 1):
            raise InputError(f"{name} is {value!r}; use a whole number of 1 or more")
    env = MacEnv(**{name: value for name, value in arguments.items() if name not in _MAKE_ARGUMENTS})
    scenario, compiled = env.scenario, None
    if isinstance(scenario.radio, ModelRadio) and env.render_mode is None and mode != "Disabled":
        slots = scenario.slots if steps in (None, -1) else min(scenario.slots, int(steps))
        played = PlayedNode(scenario, scenario.names.index(env.node), history, observe_queue)
        cls = "testbed.rl.compiled:CompiledVectorEnv"
        compiled = if_compilable(
            scenario, lambda: resolve(cls)(scenario, played, int(num_envs), slots, reward, mode)
        )
    options = {} if mode == "NextStep" else {"autoreset_mode": mode}
    return compiled or SyncVectorEnv(
        [partial(gymnasium.make, "SlottedMac-v0", **arguments)] * num_envs, **options
    )
