"""Solved policies, as the tables that a model-aware node plays from.

| Term | Meaning |
|---|---|
| period | an interval of slots in which no node joins or leaves. Each is solved by itself |
| part | channels that are decided together in a period: all of them, or one that is solved apart |
| party | the group, or a neighbour, whose share a part steers to: see `analysis.coexistence.steering` |
| phase | the position in the frames of a part's TDMA neighbours |
| backoff node | an FW- or EB-ALOHA neighbour |
| chain | the Markov chain of one channel's backoff nodes in one period: a `ChannelChain` |
| state | of a chain: each backoff node's stage, and the slots since it last sent |
| joint state | a part's phase and each of its channels' states, as one index in that order |
| pattern | the backoff nodes of a chain that send in a slot, as a bit mask |
| choice | the channels that the group sends on, as a bit mask. An action is an index into the choices |

A compiled agent can hold only plain arrays, and the tables differ in size from period to period. So each
kind of table is stored flat, one piece after the other. `periods`, `parts` and `chains` are the
directories: a row gives the sizes, and in its `_START` columns where its piece of each table begins.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.coexistence.channel import ChannelChain
from analysis.coexistence.model import MAX_ENTRIES
from analysis.coexistence.plan import PlanPart, plan_for
from analysis.coexistence.steering import steering_for
from analysis.errors import Unsolvable
from nodes.mac.agent import padded, state
from nodes.mac.neighbourhood import Period

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
NO_INTS, NO_FLOATS = np.zeros(0, np.int64), np.zeros(0)

#: The columns of `periods`.
FIRST_SLOT, PARTS_START, PARTS = range(3)
#: The columns of `parts`. GREEDY: the scores are minus the regrets, not probabilities. FRAME_SLOTS: the
#: slots after which all TDMA frames repeat. PARTIES is 0 where nothing is steered.
FIRST_CHANNEL, END_CHANNEL, GREEDY, FRAME_SLOTS, JOINT_STATES, ACTIONS, POLICIES, PARTIES = range(8)
PHASES_START, TDMA_START, CHOICES_START, SHARES_START, SCORES_START, PARTIES_START = range(8, 14)
#: The columns of `chains`. FRESH: all its nodes join as the period begins, so it starts in state 0.
FRESH, STATES, NODES, BELIEF_START, NODES_START, PATTERNS_START = range(6)

NEVER = np.iinfo(np.int64).max
#: So that common scenarios share compiled code, tables that grow with the model have at least MIN_ENTRIES
#: entries, and tables with rows have a multiple of ROWS.
MIN_ENTRIES, ROWS = 4096, 16
#: Extra entries, so that the large tables do not lie whole pages apart in memory. That slows the CPU.
STAGGER = 40
_GROWING = ("phases", "tdma_senders", "scores", "pattern_chances", "next_states")


@dataclass
class Playbook:
    """The tables, which never change in a run. A flat table is given the shape of one piece."""

    periods: Ints = state(NO_INTS)  #: (periods + 1, columns). The last row's FIRST_SLOT is NEVER
    parts: Ints = state(NO_INTS)  #: (parts, columns)
    phases: Ints = state(NO_INTS)  #: (FRAME_SLOTS,)
    tdma_senders: Ints = state(NO_INTS)  #: (phases, channels): how many send
    choices: Ints = state(NO_INTS)  #: (ACTIONS,)
    time_shares: Floats = state(NO_FLOATS)  #: (POLICIES,): the share of the slots that each is played in
    #: (POLICIES + PARTIES, JOINT_STATES, ACTIONS). After the optimum's policies, one favours each party.
    scores: Floats = state(NO_FLOATS)

    first_nodes: Ints = state(NO_INTS)  #: (PARTIES,): a party's first node
    end_nodes: Ints = state(NO_INTS)  #: (PARTIES,): one past its last node
    targets: Floats = state(NO_FLOATS)  #: (PARTIES,): its optimal throughput on the part's channels
    capacities: Floats = state(NO_FLOATS)  #: (channels,)

    chains: Ints = state(NO_INTS)  #: (periods * channels, columns)
    aloha_at_least: Floats = state(NO_FLOATS)  #: (chains, 3): P(at least 0, 1, 2 q-ALOHA nodes send)
    backoff_nodes: Ints = state(NO_INTS)  #: (NODES,): the node behind each bit of a pattern
    pattern_chances: Floats = state(NO_FLOATS)  #: (STATES, patterns)
    next_states: Ints = state(NO_INTS)  #: (STATES, patterns, 2): if the senders fail, and if they succeed


def padded_large(values: NDArray[Any]) -> NDArray[Any]:
    """A flat table, padded as one that grows with the model."""
    return np.pad(padded(np.pad(values, (0, max(0, MIN_ENTRIES - len(values)))), values.dtype), (0, STAGGER))


@lru_cache(maxsize=4)
def solve_tables(periods: tuple[Period, ...], strategy: str) -> Playbook:
    """Solve each period in which the group is present."""
    writer = _Writer()
    writer.append("capacities", periods[0].setting.capacities)
    for period in periods:
        if not period.setting.senders:
            continue
        writer.add_period(period, plan_for(period.setting, strategy).parts)
        if max(map(writer.length, ("scores", "next_states", "phases"))) > 4 * MAX_ENTRIES:
            raise Unsolvable("the policies are too large to hold together; let fewer nodes join and leave")
    return writer.finish()


class _Writer:
    """Collects the pieces of the flat tables, and the rows of the others."""

    def __init__(self) -> None:
        self.tables = Playbook()
        self.pieces: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)
        self.rows: defaultdict[str, list[list[Any]]] = defaultdict(list)

    def length(self, table: str) -> int:
        return sum(map(len, self.pieces[table]))

    def append(self, table: str, values: Any) -> int:
        """Returns where the values start."""
        start = self.length(table)
        self.pieces[table].append(np.asarray(values, getattr(self.tables, table).dtype).ravel())
        return start

    def add_period(self, period: Period, parts: tuple[PlanPart, ...]) -> None:
        self.rows["periods"].append([period.start, len(self.rows["parts"]), len(parts)])
        belief_start = 0
        for part in parts:
            nodes = [period.nodes[entry] for entry in part.entries]
            self._add_part(part, nodes)
            for channel in part.channels:
                chain = part.optimum.model.channels[channel]
                self._add_chain(chain, period.fresh[channel], nodes, belief_start)
                belief_start += chain.size

    def _add_part(self, part: PlanPart, nodes: list[range]) -> None:
        optimum, steering = part.optimum, steering_for(part.optimum)
        model, regrets = optimum.model, optimum.regrets
        targets, favouring = (steering.targets, steering.policies) if steering else ({}, ())
        sizes = [len(model.phase_of_slot), model.size, len(model.masks), len(optimum.policies), len(targets)]
        starts = [
            self.append("phases", model.phase_of_slot),
            self.append("tdma_senders", model.load),
            self.append("choices", model.masks),
            self.append("time_shares", optimum.time_shares),
            self.append("scores", optimum.policies + favouring if regrets is None else -regrets),
            self.append("targets", list(targets.values())),
        ]
        self.append("first_nodes", [nodes[entry].start for entry in targets])
        self.append("end_nodes", [nodes[entry].stop for entry in targets])
        channels = part.channels
        self.rows["parts"].append([channels.start, channels.stop, regrets is not None, *sizes, *starts])

    def _add_chain(self, chain: ChannelChain, fresh: bool, nodes: list[range], belief_start: int) -> None:
        backoff = [nodes[entry].start for entry in chain.backoff]
        starts = [
            self.append("backoff_nodes", backoff),
            self.append("pattern_chances", chain.pattern_probabilities),
        ]
        self.rows["chains"].append([fresh, chain.size, len(backoff), belief_start, *starts])
        self.rows["aloha_at_least"].append([1.0, chain.aloha_senders[1:].sum(), chain.aloha_senders[2]])
        self.append("next_states", chain.next_states)

    def finish(self) -> Playbook:
        self.rows["periods"].append([NEVER, 0, 0])
        for table, pieces in self.pieces.items():
            flat = np.concatenate(pieces)
            setattr(self.tables, table, padded_large(flat) if table in _GROWING else padded(flat, flat.dtype))
        for table, lines in self.rows.items():
            array = np.array(lines, getattr(self.tables, table).dtype)
            setattr(self.tables, table, np.pad(array, ((0, -len(array) % ROWS), (0, 0))))
        return self.tables
