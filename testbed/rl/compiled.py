"""The compiled vector environment: a batch of `MacEnv` on the model radio, all stepped by one call."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import vector
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from nodes.errors import InputError
from nodes.learning.history import FEATURES, History
from nodes.learning.network import Floats
from nodes.mac.agent import COLLISION, IDLE, NOT_DECODED, UNHEARD
from testbed.radios.model.batch import Batch
from testbed.radios.model.batch_loop import COLLIDED, MISSED, OTHER_DECODED, PLAYED_DECODED, PLAYED_SENT
from testbed.radios.model.state import Ints
from testbed.rl.parallel import Reward
from testbed.rl.played_node import PlayedNode
from testbed.rl.single import MacEnv

Flags = NDArray[np.bool_]
Infos = dict[str, Any]

#: Gymnasium 1.0 has no name for it, and no other mode.
_NEXT_STEP = vector.AutoresetMode.NEXT_STEP if hasattr(vector, "AutoresetMode") else None


def _features(events: int) -> Floats:
    """What a `History` makes of an entry of `StepResults.events`."""
    history = History(1, [0], own=(0,))
    decoded = [0 if events & bit else NOT_DECODED for bit in (PLAYED_DECODED, OTHER_DECODED)]
    outcome = UNHEARD if events & MISSED else COLLISION if events & COLLIDED else IDLE
    history.push([bool(events & PLAYED_SENT)], [outcome], decoded)
    return history.state


_FEATURES_BY_EVENTS = np.array([_features(events) for events in range(2 * MISSED)])


class CompiledVectorEnv(vector.VectorEnv[Any, Any, Any]):
    """Behaves as a `SyncVectorEnv` of `num_envs` environments like `env`, whose episodes last `slots`."""

    metadata = {"render_modes": [], "autoreset_mode": _NEXT_STEP}  # noqa: RUF012, as in the base class

    def __init__(self, env: MacEnv, num_envs: int, slots: int, history: int, reward: Reward) -> None:
        self.num_envs, self.scenario, self.node = num_envs, env.scenario, env.node
        self.single_observation_space, self.single_action_space = env.observation_space, env.action_space
        self.observation_space = batch_space(env.observation_space, num_envs)
        self.action_space = batch_space(env.action_space, num_envs)
        self._played = PlayedNode(env.scenario, env.scenario.names.index(env.node), history)
        self._own_reward, self._slots = reward == "own", slots
        self._actions = np.array(self._played.actions)
        self._channels = np.array(self._played.channels)
        self._delay = self.scenario.feedback.delay
        self._step_size = len(FEATURES) * len(self._channels)
        self._windows = np.zeros((num_envs, self._played.observation.size), np.float32)  #: the observations
        #: By environment: what draws the seeds of its episodes.
        self._generators: list[np.random.Generator | None] = [None] * num_envs
        self._batch: Batch | None = self._create_batch()
        self._running = False

    def _create_batch(self) -> Batch:
        return Batch(self.scenario, self._played.index, self.num_envs, self._slots)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, Infos]:
        """Environment i gets `seed + i`, or its entry of a list. The option `reset_mask` picks some."""
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(int(seed), int(seed) + self.num_envs)
        elif seed is not None:
            seeds = seed
        if len(seeds) != self.num_envs:
            raise InputError(
                f"got {len(seeds)} seeds; give one, or one for each of {self.num_envs} environments"
            )
        mask = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_ or not mask.any():
            raise InputError(f"reset_mask must be {self.num_envs} bools, at least one of them true")
        if not (self._running or mask.all()):
            raise InputError("no episode is running; reset every environment first")
        infos = self._start(mask, seeds)
        return self._windows.copy(), infos

    def _start(self, mask: Flags, seeds: Sequence[int | None]) -> Infos:
        """Begin the episodes of some environments, with the seeds that `MacEnv.reset` would use."""
        self._batch = self._batch or self._create_batch()
        chosen, drawn = np.flatnonzero(mask), []
        for n in chosen.tolist():
            seed, generator = seeds[n], self._generators[n]
            if seed is not None or generator is None:
                generator = self._generators[n] = np.random.default_rng(seed)
            drawn.append(operator.index(generator.integers(2**63) if seed is None else seed) % 2**63)
        self._running = False
        self._batch.reset(chosen, drawn)
        self._running = True
        self._windows[chosen] = 0
        infos = {"seed": np.zeros(self.num_envs, np.int64), "_seed": mask}
        infos["seed"][chosen] = drawn
        return infos

    def step(self, actions: Any) -> tuple[Floats, NDArray[np.float64], Flags, Flags, Infos]:
        """Run a slot of every environment. One that was truncated in the last step is reset instead."""
        if not self._running or self._batch is None:
            raise InputError("no episode is running; call reset() first")
        forced, slots = self._translate(actions), self._batch.slots.copy()
        stepped = slots < self._slots
        self._running = False  # for good, if an agent raises
        report = self._batch.step(forced)
        self._running = True
        self._observe(report.events, slots >= self._delay)
        own = report.delivered[:, self._played.index]
        infos: Infos = {}
        if stepped.any():
            infos = {"slot": slots * stepped, "sent": report.sent, "ack": own > 0, "heard": report.heard}
            infos |= {"outcomes": report.outcomes, "delivered": report.delivered}
            infos |= {f"_{key}": stepped.copy() for key in infos}
        if not stepped.all():
            infos |= self._start(~stepped, [None] * self.num_envs)
        rewards = own.copy() if self._own_reward else report.delivered.sum(axis=1)
        terminated, truncated = np.zeros(self.num_envs, np.bool_), slots == self._slots - 1
        return self._windows.copy(), rewards, terminated, truncated, infos

    def _translate(self, actions: Any) -> Ints:
        numbers, last = np.asarray(actions), len(self._actions) - 1
        fit = numbers.shape == (self.num_envs,) and numbers.dtype.kind in "iub"
        if not (fit and numbers.min() >= 0 and numbers.max() <= last):
            raise InputError(
                f"these are no actions of {self.node}; give {self.num_envs} integers, each from 0 to {last}"
            )
        return self._actions.take(numbers.astype(np.intp, copy=False))

    def _observe(self, events: NDArray[np.uint8], due: Flags) -> None:
        """As `History.push`, where feedback was `due`. Until the first is, a history holds zeros."""
        size, flat = self._step_size, self._windows.reshape(-1)
        flat[:-size] = flat[size:]  # what spills into the end of the row before is overwritten next
        features = _FEATURES_BY_EVENTS.take(events.take(self._channels, axis=1), axis=0)
        self._windows[:, -size:] = features.reshape(self.num_envs, size)
        self._windows[~due] = 0

    def __getstate__(self) -> dict[str, Any]:
        """The compiled loop holds addresses, so a copy of the environment needs a `reset`."""
        return vars(self) | {"_batch": None, "_running": False}
