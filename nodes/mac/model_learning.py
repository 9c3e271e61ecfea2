"""A node that infers its neighbours' rules from feedback, and plays the best response to its estimate."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, ClassVar

from annotated_types import Ge, Le

from analysis.coexistence.setting import Neighbour
from analysis.errors import Unsolvable
from nodes.inference.channel import ChannelBelief, Observation
from nodes.inference.description import describe
from nodes.inference.posterior import ACCEPT_SUPPORT, NodePosterior
from nodes.mac.agent import COLLISION, Context, Feedback, GroupSpec, Turn, state
from nodes.mac.gateway import Gateway, member_action, usable_channels
from nodes.mac.model_learning_plan import CertaintyEquivalentPolicy, Models, PastSlot
from nodes.mac.streams import below, uniform

REVIEW_SLOTS = 16  #: between checks of the plan against the belief
#: A fair node cannot wait for a model to be accepted, and plans for the MAP model after this many slots.
PLAN_AFTER_SLOTS = 256
REPLAYED_SLOTS = 64  #: replayed to a new plan, to initialise its belief
#: How long it listens for an unobserved node. A fair node must find even one that seldom sends.
LISTEN_SLOTS, FAIR_LISTEN_SLOTS = 3, 64


@dataclass
class ModelLearning(Gateway):
    """Knows only that its neighbours run TDMA, q-ALOHA, FW-ALOHA or EB-ALOHA; `fairness` is alpha.

    Once the posteriors concentrate, it plays as a model-aware node would beside the MAP models (certainty
    equivalence). Until then it is myopic: it sends where that raises this slot's expected throughput. It
    listens after collisions that no known node explains.
    """

    seeks_optimum: ClassVar[bool] = True
    learns: ClassVar[bool] = True
    plain_slowdown: ClassVar[int] = 5_000

    fairness: Annotated[float, Ge(0), Le(1000)] = 0.0

    neighbours: int = state(0)  #: heard, and believed to be still there
    changes: int = state(0)  #: joins and leaves noticed so far
    planned: bool = state(False)  #: whether it plays as a model-aware node
    no_model_fits: bool = state(False)

    def setup(self, context: Context) -> None:
        super().setup(context)
        spec, self._capacities = context.spec, context.network.capacities
        self._own = GroupSpec(
            "own", "model-aware", {"fairness": self.fairness}, spec.first, spec.count, spec.channel
        )
        self._beliefs = {channel: ChannelBelief() for channel in usable_channels(context)}
        self._listen_until = dict.fromkeys(self._beliefs, 0)
        self._recent: deque[PastSlot] = deque(maxlen=REPLAYED_SLOTS)
        self._models: Models | None = None
        self._plan: CertaintyEquivalentPolicy | None = None

    def act(self, turn: Turn) -> int:
        gains, avoided = {}, 0
        for channel, belief in self._beliefs.items():
            none, one = belief.predict(turn.slot)
            if turn.slot < self._listen_until[channel] or belief.unobserved.probability > 0.5:
                avoided |= 1 << channel
            elif none > one:
                gains[channel] = self._capacities[channel] * (none - one)
        self._choice = (self._plan.choose(turn.slot) if self._plan else self._myopic_choice(gains)) & ~avoided
        return member_action(self, self._choice)

    def observe(self, feedback: Feedback) -> None:
        own = range(self._own.first, self._own.first + self.members)
        for channel, belief in self._beliefs.items():
            decoded = [node for node, where in enumerate(feedback.decoded) if where == channel]
            collided = feedback.outcomes[channel] == COLLISION and not decoded
            heard = tuple([node for node in decoded if node not in own])
            known, unexplained = len(belief.known), belief.unexplained
            belief.update(Observation(feedback.slot, bool(self._choice >> channel & 1), collided, heard))
            if len(belief.known) > known:
                self._listen_until[channel] = 0
            elif belief.unexplained > unexplained and belief.unexplained.bit_count() == 1:
                # After the 1st, 2nd, 4th, ... such collision, so that a lossy radio costs little listening.
                slots = FAIR_LISTEN_SLOTS if self.fairness else LISTEN_SLOTS
                self._listen_until[channel] = feedback.slot + 1 + slots
        kept = feedback._replace(outcomes=tuple(feedback.outcomes), decoded=tuple(feedback.decoded))
        self._recent.append(PastSlot(self._choice, kept))
        if self._plan:
            self._plan.observe(self._recent[-1])
        changes = sum([belief.changes for belief in self._beliefs.values()])
        if changes > self.changes or feedback.slot % REVIEW_SLOTS == 0:
            self.changes = changes
            self._review()

    def artifacts(self) -> dict[str, bytes]:
        if self.member > 0:  # every member holds the same belief
            return {}
        lines = [f"channel {channel}: {describe(belief)}\n" for channel, belief in self._beliefs.items()]
        return {"notes.txt": "".join(lines).encode()}

    def _myopic_choice(self, gains: dict[int, float]) -> int:
        """The channels with the most to gain. A fair node leaves half of those slots to the others."""
        best = sorted(gains, key=gains.__getitem__, reverse=True)[: self.members]
        return sum(1 << channel for channel in best if not self.fairness or uniform(self) < 0.5)

    def _review(self) -> None:
        """Keep the plan until a model is rejected or the set of nodes changes. Then replan, once it can."""
        beliefs = self._beliefs
        posteriors = {(channel, node): p for channel in beliefs for node, p in beliefs[channel].known.items()}
        self.neighbours = len(posteriors)
        self.no_model_fits = not all(belief.fit.fits for belief in beliefs.values())
        if self._models is not None and _still_supported(self._models, posteriors):
            return
        models = {key: posterior.best() for key, posterior in posteriors.items()}
        self._models = self._plan = None
        if all(self._can_plan_for(posteriors[key], model) for key, model in models.items()):
            self._models = models
            seed = below(self, 2**53)
            with suppress(Unsolvable):
                self._plan = CertaintyEquivalentPolicy(
                    models, self._own, self._capacities, seed, self._recent
                )
        self.planned = self._plan is not None

    def _can_plan_for(self, posterior: NodePosterior, model: Neighbour) -> bool:
        return posterior.support(model) > ACCEPT_SUPPORT or (
            self.fairness > 0 and posterior.slots > PLAN_AFTER_SLOTS
        )


def _still_supported(models: Models, posteriors: dict[tuple[int, int], NodePosterior]) -> bool:
    return models.keys() == posteriors.keys() and not any(
        posteriors[key].rejects(models[key]) for key in models
    )
