"""Deep-reinforcement-learning multiple access."""

from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le, Len, Lt

from nodes.learning.change import BLOCK_SLOTS, ChangeDetector
from nodes.learning.history import History
from nodes.learning.network import RmsProp, parameter_count
from nodes.learning.objective import Objective
from nodes.learning.q_function import NetworkShape, QFunction, Trainer, best_channels
from nodes.learning.replay import ReplayBuffer
from nodes.learning.weights import MAX_PARAMETERS, dump_weights, load_weights
from nodes.mac.agent import Context, Count, Feedback, InputFile, Probability, Turn, state
from nodes.mac.gateway import Gateway, member_action, usable_channels
from nodes.threads import one_blas_thread

WEIGHTS_SUFFIX = "weights.npz"
MAX_REPLAY_BYTES = 2**30
DIVERGED_LOSS = 1e12
#: Loaded weights are left alone until the replay holds this many slots; a handful would be overfitted.
WARM_START_SLOTS = 1000
#: A random action is held for one of these numbers of slots. Single slots would seldom push a neighbour
#: through several backoff stages, and the learner would never see what lies there.
HOLD_SLOTS = (1, 2, 4, 8)
MEAN_HOLD_SLOTS = sum(HOLD_SLOTS) / len(HOLD_SLOTS)


@dataclass
class Dlma(Gateway):
    """A deep Q-learner that learns from the broadcasts alone how to share channels with its neighbours.

    After Yu, Wang and Liew's DLMA, with a multi-channel extension of our own. The state is the last
    `history` slots, the action a set of channels, and the objective the sum over all nodes of the alpha-fair
    utility of their throughputs, where alpha is `fairness`.
    """

    seeks_optimum: ClassVar[bool] = True
    learns: ClassVar[bool] = True
    plain_slowdown: ClassVar[int] = 20_000

    fairness: Annotated[float, Ge(0), Le(100)] = 0.0
    weights: InputFile | None = None
    frozen: bool = False
    history: Annotated[int, Ge(1), Le(1000)] = 20
    hidden: Annotated[list[Annotated[int, Ge(1), Le(4096)]], Len(1, 16)] = field(
        default_factory=lambda: [64, 64]
    )
    learning_rate: Annotated[float, Gt(0), Le(0.1)] = 0.0006
    weight_decay: Annotated[float, Ge(0), Le(5)] = 0.5
    discount: Annotated[float, Ge(0), Lt(1)] = 0.9
    averaging_step: Annotated[float, Gt(0), Le(1)] = 0.02
    replay: Count = 16000
    batch: Annotated[int, Ge(1), Le(4096)] = 64
    train_every: Count = 4
    exploration: Probability = 0.3
    exploration_decay: Probability = 0.995
    exploration_floor: Probability = 0.02
    detect_changes: bool = True

    epsilon: float = state(0.0)  #: the share of slots with a random action
    loss: float = state(0.0)  #: of the latest batch
    changes: int = state(0)  #: of the neighbours, detected so far
    _slots_to_training: int = state(0)
    _slots_to_hold: int = state(0)

    def __post_init__(self) -> None:
        if self.frozen and self.weights is None:
            raise ValueError("frozen needs something to play; set weights to a file from an earlier run")
        if self.batch > self.replay:
            raise ValueError(f"a batch of {self.batch} does not fit the replay; lower batch or raise replay")

    def setup(self, context: Context) -> None:
        super().setup(context)
        spec, network = context.spec, context.network
        own = range(spec.first, spec.first + spec.count)
        channels = usable_channels(context)
        capacities = {channel: network.capacities[channel] for channel in channels}
        self._rng = np.random.default_rng(self.rng_state)
        self._history = History(self.history, channels, own)
        self._objective = Objective(self.fairness, network.size, own, capacities)
        layout = NetworkShape(self.history, tuple(self.hidden), len(channels), self._objective.parties)
        self._check_size(layout)
        self._q = QFunction(layout, senders=spec.count)
        self._initialise_weights(spec.files)
        self._sending = np.zeros(len(channels), np.bool_)
        if not self.frozen:
            self._prepare_training(layout)

    def act(self, turn: Turn) -> int:
        if self._slots_to_hold > 0:
            self._slots_to_hold -= 1
        elif self._rng.random() * (self.epsilon + (1 - self.epsilon) * MEAN_HOLD_SLOTS) < self.epsilon:
            self._slots_to_hold = HOLD_SLOTS[self._rng.integers(len(HOLD_SLOTS))] - 1
            self._sending = best_channels(self._rng.normal(size=len(self._sending)), self.members)
        else:
            self._sending = self._q.choose(self._history.state, self._objective.prices)
        chosen = zip(self._history.channels, self._sending.tolist(), strict=True)
        return member_action(self, sum(1 << channel for channel, send in chosen if send))

    def observe(self, feedback: Feedback) -> None:
        self._history.push(self._sending.tolist(), feedback.outcomes, feedback.decoded)
        rewards = self._objective.record(feedback.decoded)
        if self.frozen:
            return
        self._replay.add(self._history.window, self._sending, rewards)
        if self.detect_changes and self._detector.changed(self._history.busy):
            # Older slots would dominate the replay buffer for thousands of slots.
            self._replay.keep_latest(BLOCK_SLOTS)
            self.epsilon = self.exploration
            self.changes += 1
        self.epsilon = max(self.epsilon * self.exploration_decay, self.exploration_floor)
        self._slots_to_training -= 1
        if self._slots_to_training == 0:
            self._slots_to_training = self.train_every
            self._train()

    def artifacts(self) -> dict[str, bytes]:
        if self.member > 0:  # every member holds the same network
            return {}
        return {WEIGHTS_SUFFIX: dump_weights(self._q.layout, self._q.averaged.parameters)}

    def _train(self) -> None:
        batch = self._replay.sample(self._rng, self.batch)
        # Centred rewards rank actions as before, and spare the network a large constant to learn.
        batch.rewards[...] -= self._objective.mean_rewards
        with one_blas_thread(), np.errstate(all="ignore"):
            self.loss = self._trainer.step(batch, self._objective.prices)
        if not self.loss < DIVERGED_LOSS:
            raise ArithmeticError("the training diverged; lower learning_rate or averaging_step")

    def _check_size(self, layout: NetworkShape) -> None:
        if (count := parameter_count(layout.sizes)) > MAX_PARAMETERS:
            raise ValueError(
                f"the network would have {count:,} weights and the limit is {MAX_PARAMETERS:,}; "
                "lower history or hidden"
            )
        most = MAX_REPLAY_BYTES // (self._history.window.nbytes + self._objective.mean_rewards.nbytes)
        if self.replay > most:
            raise ValueError(f"the replay would take more than 1 GiB; lower replay to {most} or less")

    def _initialise_weights(self, files: dict[str, bytes]) -> None:
        online = self._q.online
        if self.weights is None:
            online.randomise(self._rng)
        else:
            try:
                online.parameters[:] = load_weights(files["weights"], self._q.layout)
            except ValueError as error:
                raise ValueError(f"cannot use the weights in {self.weights}: {error}") from error
        self._q.averaged.parameters[:] = online.parameters

    def _prepare_training(self, layout: NetworkShape) -> None:
        step_size = self._history.step_size
        self._replay = ReplayBuffer(self.replay, layout.sizes[0], step_size, layout.parties, layout.channels)
        self._detector = ChangeDetector()
        optimiser = RmsProp(self._q.online.parameters, self.learning_rate, self.weight_decay)
        self._trainer = Trainer(self._q, optimiser, self.discount, self.averaging_step)
        if self.weights is None:
            self.epsilon, self._slots_to_training = self.exploration, (self.batch + 1) // 2
        else:
            self.epsilon, self._slots_to_training = self.exploration_floor, WARM_START_SLOTS
