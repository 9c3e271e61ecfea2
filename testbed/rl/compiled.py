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
from nodes.slot.broadcast import NOT_LATE
from testbed.radios.model.batch import Batch
from testbed.radios.model.batch_loop import (
    COLLIDED,
    MISSED,
    OTHER_DECODED,
    PLAYED_DECODED,
    PLAYED_SENT,
    StepResults,
)
from testbed.radios.model.state import Ints
from testbed.rl.parallel import Reward, first_info
from testbed.rl.played_node import PlayedNode, clear_lost
from testbed.rl.vector import AUTORESET_MODES
from testbed.scenario.model import Scenario

Flags = NDArray[np.bool_]
Infos = dict[str, Any]


def _features(events: int) -> Floats:
    """What a `History` makes of an entry of `StepResults.events`."""
    history = History(1, [0], own=(0,))
    decoded = [0 if events & bit else NOT_DECODED for bit in (PLAYED_DECODED, OTHER_DECODED)]
    outcome = UNHEARD if events & MISSED else COLLISION if events & COLLIDED else IDLE
    history.push([bool(events & PLAYED_SENT)], [outcome], decoded)
    return history.state


_FEATURES_BY_EVENTS = np.array([_features(events) for events in range(2 * MISSED)])


def _with_masks(infos: Infos, mask: Flags) -> Infos:
    """Gymnasium's `_key` tells which environments have `key`."""
    return infos | {f"_{key}": mask.copy() for key in infos}


class CompiledVectorEnv(vector.VectorEnv[Any, Any, Any]):
    """Behaves as a `SyncVectorEnv` of `num_envs` `MacEnv`s, whose episodes last `slots`."""

    def __init__(
        self,
        scenario: Scenario,
        played: PlayedNode,
        num_envs: int,
        slots: int,
        reward: Reward,
        autoreset: str,
    ) -> None:
        self.autoreset_mode = AUTORESET_MODES[autoreset]
        self.metadata = {"render_modes": [], "autoreset_mode": self.autoreset_mode}
        self.num_envs, self.scenario, self.node = num_envs, scenario, played.name
        self.single_observation_space, self.single_action_space = (
            played.observation_space,
            played.action_space,
        )
        self.observation_space = batch_space(played.observation_space, num_envs)
        self.action_space = batch_space(played.action_space, num_envs)
        self._played, self._same_step = played, autoreset == "SameStep"
        self._own_reward, self._slots = reward == "own", slots
        self._actions = np.array(self._played.actions)
        self._channels = np.array(self._played.channels)
        self._delay, self._late_acks = scenario.feedback.delay, scenario.network.max_late > 0
        self._step_size = len(FEATURES) * len(self._channels)
        self._windows = np.zeros((num_envs, played.history_size), np.float32)
        self._seeds = np.zeros(num_envs, np.int64)  #: of the episodes
        self._first_info = first_info(scenario)
        #: By environment: what draws the seeds of its episodes.
        self._generators: list[np.random.Generator | None] = [None] * num_envs
        self._batch: Batch | None = self._create_batch()
        self._running = False

    def _create_batch(self) -> Batch:
        return Batch(
            self.scenario, self._played.index, self.num_envs, self._slots, self._played.observes_queue
        )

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
        infos = {
            key: np.zeros((self.num_envs, *np.shape(value)), np.asarray(value).dtype)
            for key, value in self._first_info.items()
        }
        self._start(mask, seeds, infos)
        return self._observations(), _with_masks(infos, mask)

    def _start(self, mask: Flags, seeds: Sequence[int | None], infos: Infos) -> None:
        """Begin some episodes with the seeds that `MacEnv.reset` would use, and put them in `infos`."""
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
        self._seeds[chosen] = drawn
        for key, value in (self._first_info | {"seed": drawn}).items():
            infos[key][chosen] = value

    def step(self, actions: Any) -> tuple[Floats, NDArray[np.float64], Flags, Flags, Infos]:
        """Run a slot of every environment. One that is truncated is reset, in this step or by the next."""
        if not self._running or self._batch is None:
            raise InputError("no episode is running; call reset() first")
        forced, slots = self._translate(actions), self._batch.slots.copy()
        self._running = False  # for good, if an agent raises
        report = self._batch.step(forced)
        self._running = True
        self._observe(report, slots >= self._delay)
        own = report.delivered[:, self._played.index]
        infos: Infos = {"seed": self._seeds.copy(), "slot": slots, "sent": report.sent, "ack": own > 0}
        infos |= {"heard": report.heard, "outcomes": report.outcomes, "delivered": report.delivered}
        rewards = own.copy() if self._own_reward else report.delivered.sum(axis=1)
        terminated, truncated = np.zeros(self.num_envs, np.bool_), slots == self._slots - 1
        ended, finals = truncated if self._same_step else slots == self._slots, {}
        if ended.any():
            finals = self._finals(ended, infos) if self._same_step else {}
            self._start(ended, [None] * self.num_envs, infos)
        infos = _with_masks(infos, np.ones(self.num_envs, np.bool_))
        return self._observations(), rewards, terminated, truncated, infos | finals

    def _finals(self, ended: Flags, infos: Infos) -> Infos:
        """The last observation and info of the episodes that a step ends and resets."""
        last, observations = np.full(self.num_envs, None, object), self._observations()
        for n in np.flatnonzero(ended):
            last[n] = observations[n]
        final_info = {key: (rows.T * ended).T for key, rows in infos.items()}
        return _with_masks({"final_obs": last, "final_info": _with_masks(final_info, ended)}, ended)

    def _observations(self) -> Floats:
        assert self._batch is not None
        if not self._played.observes_queue:
            return self._windows.copy()
        return np.hstack([self._windows, self._batch.queues], dtype=np.float32)

    def _translate(self, actions: Any) -> Ints:
        numbers, last = np.asarray(actions), len(self._actions) - 1
        fit = numbers.shape == (self.num_envs,) and numbers.dtype.kind in "iub"
        if not (fit and numbers.min() >= 0 and numbers.max() <= last):
            raise InputError(
                f"these are no actions of {self.node}; give {self.num_envs} integers, each from 0 to {last}"
            )
        return self._actions.take(numbers.astype(np.intp, copy=False))

    def _observe(self, report: StepResults, due: Flags) -> None:
        """As `History.push`, where feedback was `due`. Until the first is, a history holds zeros."""
        size, flat = self._step_size, self._windows.reshape(-1)
        flat[:-size] = flat[size:]  # what spills into the end of the row before is overwritten next
        features = _FEATURES_BY_EVENTS.take(report.events.take(self._channels, axis=1), axis=0)
        self._windows[:, -size:] = features.reshape(self.num_envs, size)
        self._windows[~due] = 0
        for n in np.flatnonzero(report.late != NOT_LATE) if self._late_acks else ():
            slots = self._windows[n].reshape(-1, len(self._channels), len(FEATURES))
            clear_lost(slots, report.late[n], self._played.sends_copies)

    def __getstate__(self) -> dict[str, Any]:
        """The compiled loop holds addresses, so a copy of the environment needs a `reset`."""
        return vars(self) | {"_batch": None, "_running": False}
