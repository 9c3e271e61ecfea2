"""Certainty-equivalent control: a model-aware node in a scenario made of the neighbours' MAP models."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from analysis.coexistence.setting import Neighbour
from nodes.inference.description import as_protocol
from nodes.mac.agent import NOT_DECODED, Context, Feedback, GroupSpec, Network, Turn
from nodes.mac.model_aware import ModelAware

#: The model of each neighbour, by its channel and its node index.
Models = dict[tuple[int, int], Neighbour]


class PastSlot(NamedTuple):
    choice: int  #: the channels that the group sent on, as a bit mask
    feedback: Feedback


class CertaintyEquivalentPolicy:
    """Raises Unsolvable where the model-aware node would."""

    def __init__(
        self,
        models: Models,
        own: GroupSpec,
        capacities: tuple[float, ...],
        seed: int,
        recent: Iterable[PastSlot],
    ) -> None:
        """`recent` are the latest slots, at least one. They initialise the belief about backoff states."""
        recent = list(recent)
        self._neighbours, self._own = list(models), slice(own.first, own.first + own.count)
        groups = [
            GroupSpec(f"node-{place}", *as_protocol(model), first=place, channel=channel)
            for place, ((channel, _), model) in enumerate(models.items())
        ]
        own = replace(own, first=len(groups), join=recent[0].feedback.slot)
        self._agent = ModelAware(**own.parameters)
        self._agent.rng_state = seed
        self._agent.setup(Context(Network((*groups, own), capacities), own))
        for played in recent:
            self.choose(played.feedback.slot)
            self.observe(played)

    def choose(self, slot: int) -> int:
        """The channels to send on, as a bit mask."""
        self._agent.act(Turn(slot, True, 0))
        return int(self._agent.choice)

    def observe(self, played: PastSlot) -> None:
        decoded = played.feedback.decoded
        renumbered = [
            channel if decoded[node] == channel else NOT_DECODED for channel, node in self._neighbours
        ]
        self._agent.choice = played.choice
        self._agent.observe(played.feedback._replace(decoded=[*renumbered, *decoded[self._own]]))
