"""A node that knows its neighbours' rules, and plays the best response to them.

The setting is that of Yu, Wang and Liew, "Model-Aware Nodes in Heterogeneous Networks". The neighbours'
random draws are hidden, so the node keeps a belief and takes three steps a slot:

- Belief: for each channel, the probability of each state of its backoff nodes.
- Predict each action's score: the solved table's, averaged over the belief.
- Decide: take the best action, or draw one if the scores are probabilities. Taking the best is the QMDP
  rule of Littman, Cassandra and Kaelbling, "Learning Policies for Partially Observable Environments:
  Scaling Up".
- Update the belief from the broadcast, by Bayes' rule.

`nodes.mac.policy_tables` defines the terms (period, part, party, phase, chain, state, pattern, choice) and
the tables. An argument `part` is a row of its `parts`.
"""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le

from analysis.coexistence.steering import allowed_lag
from nodes.mac import policy_tables as tables
from nodes.mac.agent import COLLISION, NOT_DECODED, Context, Feedback, Turn, padded, state
from nodes.mac.gateway import Gateway, member_action
from nodes.mac.neighbourhood import periods
from nodes.mac.policy_tables import NO_FLOATS, NO_INTS, Floats, Ints, Playbook, padded_large, solve_tables
from nodes.mac.streams import uniform

#: Time-shared policies alternate in cycles that grow: cycle k begins CYCLE_SLOTS * k^2 slots in.
CYCLE_SLOTS = 32
#: The likelihood of a collision that has one sender too few, such as a lone packet lost to noise. It is
#: used only when the model cannot explain the feedback otherwise.
DECODING_ERROR = 1e-3
MAX_GROUP_BYTES = 10**9


@dataclass
class ModelAware(Gateway, Playbook):
    """Plays the policy that is best for `fairness` (alpha), or the papers' `strategy` of that name.

    It keeps, for each channel, a belief about the stage and age of the backoff nodes there, and updates it
    by Bayes' rule from the broadcast. Where feedback reveals them, the belief is one state and the policy
    is played exactly. Otherwise it takes the action with the least expected regret, or for a randomised
    or named policy averages the policy over the belief.

    Past the solver's limits it plays the fallback of `analysis.coexistence.plan`.
    """

    compiled: ClassVar[bool] = True
    seeks_optimum: ClassVar[bool] = True

    fairness: Annotated[float, Ge(0), Le(1000)] = 0.0
    strategy: str = "optimal"

    channels: int = state(1)
    period: int = state(-1)
    choice: int = state(0)  #: the channels that the group sends on, as a bit mask
    surprises: int = state(0)  #: slots whose feedback has probability 0 under the model

    tdma_sending: Ints = state(NO_INTS)  #: (channels,): how many TDMA nodes send in this slot
    served_slots: Floats = state(NO_FLOATS)  #: by party: normalised service, its packets over its target

    # The belief lists only the states that are possible. A channel's list begins at its BELIEF_START.
    possible_count: Ints = state(NO_INTS)  #: (channels,): the length of each list
    possible_states: Ints = state(NO_INTS)
    belief: Floats = state(NO_FLOATS)  #: the probability of each of `possible_states`

    # Working space.
    predicted: Floats = state(NO_FLOATS)  #: (actions,): the scores, averaged over the belief
    reached_states: Ints = state(NO_INTS)  #: the states that an update has reached
    reached_weights: Floats = state(NO_FLOATS)  #: by state; all zero between updates

    def setup(self, context: Context) -> None:
        super().setup(context)
        self.channels = len(context.network.capacities)
        solved = solve_tables(tuple(periods(context.network, context.spec, self.fairness)), self.strategy)
        vars(self).update(vars(solved))
        states = (self.chains[:, tables.BELIEF_START] + self.chains[:, tables.STATES]).max()
        self.possible_count, self.tdma_sending = (padded(np.zeros(self.channels), np.int64) for _ in range(2))
        self.served_slots = np.zeros_like(self.targets)
        self.possible_states, self.reached_states = (
            padded_large(np.zeros(states, np.int64)) for _ in range(2)
        )
        self.belief, self.reached_weights = (padded_large(np.zeros(states)) for _ in range(2))
        self.predicted = padded(np.zeros(self.parts[:, tables.ACTIONS].max()))
        size = sum(value.nbytes for value in vars(self).values() if isinstance(value, np.ndarray))
        if (most := MAX_GROUP_BYTES // (size - self.next_member.nbytes)) < self.members:
            raise ValueError(
                f"each member holds the solved policy; at its size, use a count of at most {most}"
            )

    def act(self, turn: Turn) -> int:
        _advance_period(self, turn.slot)
        period = self.periods[self.period]
        elapsed = turn.slot - period[tables.FIRST_SLOT]
        self.choice = 0
        for row in range(period[tables.PARTS_START], period[tables.PARTS_START] + period[tables.PARTS]):
            part = self.parts[row]
            phase = _update_phase(self, part, turn.slot)
            _predict(self, part, phase, _policy(self, part, elapsed))
            self.choice |= int(self.choices[part[tables.CHOICES_START] + _decide(self, part)])
        return member_action(self, self.choice)

    def observe(self, feedback: Feedback) -> None:
        period = self.periods[self.period]
        for row in range(period[tables.PARTS_START], period[tables.PARTS_START] + period[tables.PARTS]):
            _count_packets(self, self.parts[row], feedback)
        for channel in range(self.channels):
            if self.chains[_chain(self, channel), tables.STATES] == 1:
                continue
            heard = _decoded_pattern(self, channel, feedback)
            collided = feedback.outcomes[channel] == COLLISION and heard == 0
            if _update(self, channel, heard, collided, 0.0):
                continue
            # The model rules this feedback out. Allow for a decoding error; failing that, reset the belief.
            self.surprises += 1
            if not _update(self, channel, heard, collided, DECODING_ERROR):
                _reset_belief(self, channel, False)
                _update(self, channel, heard, collided, DECODING_ERROR)


def _chain(agent: ModelAware, channel: int) -> int:
    """The channel's row of `chains` in the present period."""
    return agent.period * agent.channels + channel


def _advance_period(agent: ModelAware, slot: int) -> None:
    """Set the period. A new period begins with a new belief."""
    while slot >= agent.periods[agent.period + 1, tables.FIRST_SLOT]:
        agent.period += 1
        for channel in range(agent.channels):
            _reset_belief(agent, channel, agent.chains[_chain(agent, channel), tables.FRESH] != 0)


def _update_phase(agent: ModelAware, part: Ints, slot: int) -> int:
    """Note which TDMA nodes send on the part's channels, and return its phase."""
    phase = int(agent.phases[part[tables.PHASES_START] + slot % part[tables.FRAME_SLOTS]])
    for channel in range(part[tables.FIRST_CHANNEL], part[tables.END_CHANNEL]):
        agent.tdma_sending[channel] = agent.tdma_senders[
            part[tables.TDMA_START] + phase * agent.channels + channel
        ]
    return phase


def _reset_belief(agent: ModelAware, channel: int, fresh: bool) -> None:
    """To state 0 if the channel's nodes have just started, else to the uniform distribution."""
    chain = _chain(agent, channel)
    start = agent.chains[chain, tables.BELIEF_START]
    count = 1 if fresh else agent.chains[chain, tables.STATES]
    agent.possible_count[channel] = count
    for place in range(count):
        agent.possible_states[start + place] = place
        agent.belief[start + place] = 1 / count


def _count_packets(agent: ModelAware, part: Ints, feedback: Feedback) -> None:
    for party in range(part[tables.PARTIES_START], part[tables.PARTIES_START] + part[tables.PARTIES]):
        for node in range(agent.first_nodes[party], agent.end_nodes[party]):
            channel = feedback.decoded[node]
            if part[tables.FIRST_CHANNEL] <= channel < part[tables.END_CHANNEL]:
                agent.served_slots[party] += agent.capacities[channel] / agent.targets[party]


def _policy(agent: ModelAware, part: Ints, elapsed: int) -> int:
    """The policy that favours the party furthest behind, if it lags too far. Otherwise the optimum's."""
    start, parties = part[tables.PARTIES_START], part[tables.PARTIES]
    last, mean = 0, 0.0
    for party in range(parties):
        mean += agent.served_slots[start + party] / parties
        if agent.served_slots[start + party] < agent.served_slots[start + last]:
            last = party
    if parties > 0 and mean - agent.served_slots[start + last] > allowed_lag(elapsed):
        return int(part[tables.POLICIES] + last)
    return _time_shared_policy(agent, part, elapsed)


def _time_shared_policy(agent: ModelAware, part: Ints, elapsed: int) -> int:
    """Which of the optimum's policies to play. Most optima have one.

    In each cycle `position` sweeps from 1 to 0 and back, and each policy has its time share of that range.
    The cycles grow, so the cost of switching vanishes with time.
    """
    policy, last = 0, part[tables.POLICIES] - 1
    if last > 0:
        cycles = math.sqrt(elapsed / CYCLE_SLOTS)
        position, start = abs(2 * (cycles % 1) - 1), part[tables.SHARES_START]
        while policy < last and position >= agent.time_shares[start + policy]:
            position -= agent.time_shares[start + policy]
            policy += 1
    return policy


def _predict(agent: ModelAware, part: Ints, phase: int, policy: int) -> None:
    """Fill `predicted` with the policy's scores, averaged over every joint state that is possible."""
    actions = part[tables.ACTIONS]
    table = part[tables.SCORES_START] + policy * part[tables.JOINT_STATES] * actions
    for action in range(actions):
        agent.predicted[action] = 0.0
    combinations = 1
    for channel in range(part[tables.FIRST_CHANNEL], part[tables.END_CHANNEL]):
        combinations *= agent.possible_count[channel]
    for combination in range(combinations):
        joint_state, probability = _joint_state(agent, part, phase, combination)
        row = table + joint_state * actions
        for action in range(actions):
            agent.predicted[action] += probability * agent.scores[row + action]


def _joint_state(agent: ModelAware, part: Ints, phase: int, combination: int) -> tuple[int, float]:
    """A joint state and its probability. `combination` has a digit for each channel: a place in its list."""
    joint_state, probability = phase, 1.0
    for channel in range(part[tables.FIRST_CHANNEL], part[tables.END_CHANNEL]):
        chain, count = _chain(agent, channel), agent.possible_count[channel]
        place = agent.chains[chain, tables.BELIEF_START]
        if count > 1:
            place += combination % count
            combination //= count
        joint_state = joint_state * agent.chains[chain, tables.STATES] + agent.possible_states[place]
        probability *= agent.belief[place]
    return joint_state, probability


def _decide(agent: ModelAware, part: Ints) -> int:
    """The action: drawn from `predicted` if that holds probabilities, else the best one."""
    actions = part[tables.ACTIONS]
    if not part[tables.GREEDY]:
        draw = uniform(agent)
        for action in range(actions):
            draw -= agent.predicted[action]
            if draw < 0:
                return action
    best = 0
    for action in range(1, actions):
        if agent.predicted[action] > agent.predicted[best]:
            best = action
    return best


def _decoded_pattern(agent: ModelAware, channel: int, feedback: Feedback) -> int:
    """The pattern of the channel's backoff nodes whose packets were decoded."""
    chain, pattern = _chain(agent, channel), 0
    for bit in range(agent.chains[chain, tables.NODES]):
        node = agent.backoff_nodes[agent.chains[chain, tables.NODES_START] + bit]
        if feedback.decoded[node] != NOT_DECODED:
            pattern |= 1 << bit
    return pattern


def _update(agent: ModelAware, channel: int, heard: int, collided: bool, error: float) -> bool:
    """Bayes' rule, and one step of the chain. Returns False and keeps the belief if nothing fits.

    A next state's weight is the sum of belief(state) * P(pattern | state) * P(feedback | pattern) over the
    states and patterns that lead to it. A collision identifies no sender, so any pattern may have caused it.
    After any other outcome the pattern is the one `heard`.
    """
    chain = _chain(agent, channel)
    start, patterns = agent.chains[chain, tables.BELIEF_START], 1 << agent.chains[chain, tables.NODES]
    table, end = agent.chains[chain, tables.PATTERNS_START], start + agent.possible_count[channel]
    reached, total = 0, 0.0
    for pattern in range(heard, patterns if collided else heard + 1):
        likelihood = _collision_likelihood(agent, channel, pattern, error) if collided else 1.0
        delivered = pattern == heard
        for place in range(start, end):
            entry = table + agent.possible_states[place] * patterns + pattern
            weight = agent.belief[place] * agent.pattern_chances[entry] * likelihood
            if weight > 0:
                next_state = agent.next_states[2 * entry + delivered]
                if agent.reached_weights[next_state] == 0:
                    agent.reached_states[reached] = next_state
                    reached += 1
                agent.reached_weights[next_state] += weight
                total += weight
    if reached > 0:
        _adopt_reached(agent, channel, start, reached, total)
    return reached > 0


def _collision_likelihood(agent: ModelAware, channel: int, pattern: int, error: float) -> float:
    """P(collision | pattern): the probability that q-ALOHA nodes bring the senders up to two."""
    own = (agent.choice >> channel) & 1
    missing = max(2 - agent.tdma_sending[channel] - own - _senders_up_to_two(pattern), 0)
    likelihood: float = max(agent.aloha_at_least[_chain(agent, channel), missing], error**missing)
    return likelihood


def _senders_up_to_two(pattern: int) -> int:
    without_lowest_bit = pattern & (pattern - 1)
    return (pattern != 0) + (without_lowest_bit != 0)


def _adopt_reached(agent: ModelAware, channel: int, start: int, reached: int, total: float) -> None:
    """Make the reached states the channel's belief, normalised, and clear their weights."""
    agent.possible_count[channel] = reached
    for place in range(reached):
        next_state = agent.reached_states[place]
        agent.possible_states[start + place] = next_state
        agent.belief[start + place] = agent.reached_weights[next_state] / total
        agent.reached_weights[next_state] = 0.0
