"""The Markov decision process of a setting: states, actions and rewards."""

import math
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.coexistence.channel import ChannelChain
from analysis.coexistence.setting import AlohaNeighbour, BackoffNeighbour, Setting, TdmaNeighbour, Throughputs
from analysis.errors import Unsolvable

MAX_STATES = 50_000
#: With EB-ALOHA among three or more backoff nodes, the linear systems fill in and are slower to solve.
MAX_DENSE_STATES = 10_000
MAX_ENTRIES = 4_000_000  #: of any one table over the states
MAX_PERIOD = 1_000_000

#: The probability of each action, by state.
Policy = NDArray[np.float64]
#: The state-action frequencies: the long-run share of slots with each state and action.
Frequencies = NDArray[np.float64]


class TooLarge(Unsolvable):
    """A setting is past one of the limits above."""


class Model:
    """A state is a phase of the TDMA frames and a state of each channel, in that order, flattened.

    An action is a set of channels to send on. Action 0 is silence.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        backoff = [node for node in setting.neighbours if isinstance(node, BackoffNeighbour)]
        #: Whether actions affect the transitions. If not, the myopic policy is optimal.
        self.reacts = any(node.max_stage > 0 for node in backoff)
        self.phase_of_slot, tdma_sends = _tdma_phases(setting, merge=not self.reacts)
        self.phases = int(self.phase_of_slot.max()) + 1
        _check_tables(setting, backoff, self.phases)

        self.channels = [ChannelChain(setting.on_channel(index)) for index in range(len(setting.capacities))]
        self.shape = (self.phases, *(channel.size for channel in self.channels))
        self.size = math.prod(self.shape)
        states = np.arange(self.size)
        self.phase, *self.local = (
            states // math.prod(self.shape[axis + 1 :]) % length for axis, length in enumerate(self.shape)
        )
        self.load = np.zeros((self.phases, len(self.channels)), np.int64)  #: TDMA senders
        for entry, sends in tdma_sends.items():
            node = setting.neighbours[entry - 1]
            self.load[:, node.channel] += node.count * sends
        self.free = self.load[self.phase] == 0  #: by state and channel

        sizes = range(min(setting.senders, len(setting.usable)) + 1)
        chosen = [channels for size in sizes for channels in combinations(setting.usable, size)]
        self.masks = np.array([sum(1 << channel for channel in channels) for channels in chosen])
        self.uses = self.masks[:, None] >> np.arange(len(self.channels)) & 1  #: by action and channel
        #: Sending over a TDMA node gains nothing and jams nobody who is not jammed already.
        self.allowed = (~self.free @ self.uses.T) == 0
        self._fill_rewards(tdma_sends)

    def _fill_rewards(self, tdma_sends: dict[int, NDArray[np.bool_]]) -> None:
        setting = self.setting
        entries = 1 + len(setting.neighbours)
        #: The group's expected reward for sending, by state and channel.
        self.own_rewards = np.zeros((self.size, len(self.channels)))
        #: A neighbour's expected reward if the group stays off its channel, by state and entry.
        self.neighbour_rewards = np.zeros((self.size, entries))
        self.activity = np.zeros((self.size, entries))
        self.occupies = np.zeros((entries, len(self.channels)))
        for index, (channel, local) in enumerate(zip(self.channels, self.local, strict=True)):
            capacity, free = setting.capacities[index], self.free[:, index]
            backoff_quiet = channel.pattern_probabilities[local, 0]
            self.own_rewards[:, index] = capacity * free * backoff_quiet * channel.aloha_quiet
            for entry, node in setting.on_channel(index).items():
                if isinstance(node, TdmaNeighbour):
                    sends = tdma_sends[entry][self.phase]
                    self.activity[:, entry] = node.count * sends
                    lone = sends * (self.load[self.phase, index] == 1) * backoff_quiet * channel.aloha_quiet
                elif isinstance(node, AlohaNeighbour):
                    self.activity[:, entry] = node.count * node.q
                    lone = free * backoff_quiet * channel.aloha_lone[entry]
                else:
                    self.activity[:, entry] = channel.hazard[entry][local]
                    pattern = 1 << list(channel.backoff).index(entry)
                    lone = free * channel.pattern_probabilities[local, pattern] * channel.aloha_quiet
                self.neighbour_rewards[:, entry] = capacity * lone
                self.occupies[entry, index] = 1

    def rewards(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """The weighted sum of expected throughputs, by state and action; -inf where not allowed."""
        by_channel = (self.neighbour_rewards * weights) @ self.occupies
        rewards = (weights[0] * self.own_rewards) @ self.uses.T + by_channel @ (1 - self.uses.T)
        return np.where(self.allowed, rewards, -np.inf)

    def throughputs(self, frequencies: Frequencies) -> Throughputs:
        left_alone = frequencies @ (1 - self.uses) @ self.occupies.T
        result = (self.neighbour_rewards * left_alone).sum(0)
        result[0] = (self.own_rewards * (frequencies @ self.uses)).sum()
        return result

    def attempts(self, frequencies: Frequencies) -> NDArray[np.float64]:
        """Transmissions a slot, with the entries of `Throughputs`."""
        result = frequencies.sum(1) @ self.activity
        result[0] = frequencies.sum(0) @ self.uses.sum(1)
        return result

    def influenced(self) -> NDArray[np.bool_]:
        """By entry: whether the group's actions can change that throughput."""
        neighbours = (
            node.channel in self.setting.usable
            and (not isinstance(node, TdmaNeighbour) or self.channels[node.channel].reacts)
            for node in self.setting.neighbours
        )
        return np.array([True, *neighbours])

    def deterministic(self, actions: NDArray[np.int64]) -> Policy:
        return (actions[:, None] == np.arange(len(self.masks))).astype(np.float64)

    @cached_property
    def stationary(self) -> NDArray[np.float64]:
        """The stationary distribution under every policy, when no neighbour reacts."""
        shares = np.bincount(self.phase_of_slot) / len(self.phase_of_slot)
        for channel in self.channels:
            shares = np.outer(shares, channel.stationary()).ravel()
        return shares

    @cached_property
    def transition_matrices(self) -> list[tuple[NDArray[np.bool_], Any]]:
        """Sparse transition matrices, each with the actions that share it, when a neighbour reacts."""
        from scipy import sparse

        def matrix(channel: ChannelChain, jammed: bool) -> Any:
            probabilities = channel.outcome_probabilities(jammed)
            possible = np.nonzero(probabilities)
            entries = (probabilities[possible], (possible[0], channel.next_states[possible]))
            return sparse.csr_array(entries, shape=(channel.size, channel.size))

        single = [(matrix(channel, False), matrix(channel, True)) for channel in self.channels]
        reacting = sum(1 << index for index, channel in enumerate(self.channels) if channel.reacts)
        tdma_masks = (self.load > 0) @ (1 << np.arange(len(self.channels))) & reacting
        shared = []
        for mask in np.unique(self.masks & reacting):
            total = sparse.csr_array((self.size, self.size))
            for jammed in np.unique(tdma_masks | mask):
                phases = np.flatnonzero((tdma_masks | mask) == jammed)
                steps = (np.ones(len(phases)), (phases, (phases + 1) % self.phases))
                joint = sparse.csr_array(steps, shape=(self.phases, self.phases))
                for index, matrices in enumerate(single):
                    joint = sparse.kron(joint, matrices[jammed >> index & 1], format="csr")
                total = total + joint
            shared.append(((self.masks & reacting) == mask, total))
        return shared

    def transitions(self, policy: Policy) -> Any:
        from scipy import sparse

        total = sparse.csr_array((self.size, self.size))
        for actions, matrix in self.transition_matrices:
            total = total + sparse.diags_array(policy[:, actions].sum(1)) @ matrix
        total.eliminate_zeros()
        return total

    def expected(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mean of `values` at the next state, by state and action."""
        result = np.empty(self.allowed.shape)
        for actions, matrix in self.transition_matrices:
            result[:, actions] = (matrix @ values)[:, None]
        return result

    def observable(self, policy: Policy) -> bool:
        """Whether `policy` depends only on the part of the state that the feedback reveals."""
        for index, channel in enumerate(self.channels):
            sends = policy @ self.uses[:, index] > 0
            waits = policy @ (1 - self.uses[:, index]) > 0
            ambiguous = np.array([channel.ambiguous(senders) for senders in range(3)])
            load, local = self.load[self.phase, index], self.local[index]
            uncertain = waits & ambiguous[np.minimum(load, 2), local]
            uncertain |= sends & ambiguous[np.minimum(load + 1, 2), local]
            by_channel_state = policy.reshape(math.prod(self.shape[: index + 1]), channel.size, -1)
            if uncertain.any() and np.ptp(by_channel_state, axis=1).max() > 1e-9:
                return False
        return True


def check_size(setting: Setting) -> None:
    """Raises TooLarge where `Model` would, without building it."""
    backoff = [node for node in setting.neighbours if isinstance(node, BackoffNeighbour)]
    phase_of_slot = _tdma_phases(setting, merge=not any(node.max_stage > 0 for node in backoff))[0]
    _check_tables(setting, backoff, int(phase_of_slot.max()) + 1)


def _tdma_phases(setting: Setting, merge: bool) -> tuple[NDArray[np.int64], dict[int, NDArray[np.bool_]]]:
    """The phase of each slot of the common period, and by entry the phases in which a TDMA node sends.

    With `merge`, slots with the same senders are one phase.
    """
    tdma = {
        entry: node for entry, node in enumerate(setting.neighbours, 1) if isinstance(node, TdmaNeighbour)
    }
    period = math.lcm(*(node.frame for node in tdma.values()))
    if period > MAX_PERIOD or period * len(tdma) > 25 * MAX_PERIOD:
        raise TooLarge(
            f"the TDMA frames are too long to solve for: they must repeat together within {MAX_PERIOD:,} "
            f"slots, and within {25 * MAX_PERIOD:,} slots times nodes; use shorter or equal frames"
        )
    sends = {}
    for entry, node in tdma.items():
        frame = np.zeros(node.frame, bool)
        frame[list(node.assigned)] = True
        sends[entry] = np.tile(frame, period // node.frame)
    if not merge:
        return np.arange(period), sends
    phase = np.zeros(period, np.int64)
    for slots in sends.values():
        split = 2 * phase + slots
        phase = (np.cumsum(np.bincount(split) > 0) - 1)[split]
    first_slots = np.unique(phase, return_index=True)[1]
    return phase, {entry: slots[first_slots] for entry, slots in sends.items()}


def _check_tables(setting: Setting, backoff: list[BackoffNeighbour], phases: int) -> None:
    """Refuse before anything large is built."""
    advice = "use fewer backoff nodes, smaller windows, a lower max_stage or a shorter TDMA frame"
    reacting = len({node.channel for node in backoff if node.max_stage > 0})
    limit = MAX_DENSE_STATES if reacting and len(backoff) > 2 else MAX_STATES
    states = phases
    for windows in (1, *(sum(node.windows) for node in backoff)):
        states *= windows
        if states > limit:
            raise TooLarge(f"the neighbours have more than the {limit:,} states that are solved; {advice}")
    usable = len(setting.usable)
    actions = sum(math.comb(usable, size) for size in range(min(setting.senders, usable) + 1))
    successors = 2 ** min(len(backoff), 64) * min(actions, 2**reacting)
    if states * max(actions, successors, len(setting.neighbours)) > MAX_ENTRIES:
        raise TooLarge(
            f"the decision tables would have more than the {MAX_ENTRIES:,} entries that are solved; "
            f"{advice}, or fewer channels or senders"
        )
