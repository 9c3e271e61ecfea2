"""The exact optimum of a setting, and a way to play it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from analysis.coexistence.average_reward import Vertex, best_policy, long_run
from analysis.coexistence.fairness import Fairness
from analysis.coexistence.model import Frequencies, Model, Policy
from analysis.coexistence.setting import Setting, Throughputs
from analysis.errors import Unsolvable

GAP = 1e-11  #: the relative gain in the nodes' power mean that counts as none
NEGLIGIBLE_WEIGHT = 1e-8
MAX_VERTICES = 300


@dataclass(frozen=True, eq=False)
class Optimum:
    """The optimal policies, and their state-action frequencies.

    Mostly there is one policy. A fair optimum beside EB-ALOHA can need time sharing among several, in the
    proportions `time_shares`, because their recurrent classes are disjoint.
    """

    model: Model
    policies: tuple[Policy, ...]
    time_shares: tuple[float, ...]
    frequencies: Frequencies
    #: For a sum-throughput optimum: each action's loss against the policy's action, by state and action.
    regrets: NDArray[np.float64] | None = None
    #: For a fair optimum: the objective's gradient there, the marginal utility of each entry's throughput.
    prices: NDArray[np.float64] | None = None

    @property
    def throughputs(self) -> Throughputs:
        return self.model.throughputs(self.frequencies)

    @property
    def attempts(self) -> NDArray[np.float64]:
        return self.model.attempts(self.frequencies)

    @property
    def total(self) -> float:
        return float(self.throughputs.sum())

    @property
    def attainable(self) -> bool:
        """Whether feedback is known to be enough to play it. If not, the optimum is an upper bound."""
        return all(self.model.observable(policy) for policy in self.policies)


@lru_cache(maxsize=16)
def solve(setting: Setting) -> Optimum:
    """The best long-run result for a group that learns after each slot which neighbours sent in it.

    >>> from analysis.coexistence.setting import BackoffNeighbour
    >>> solve(Setting((BackoffNeighbour(4),), fairness=1)).throughputs.round(6).tolist()
    [0.45, 0.225]
    """
    return solve_together(setting, [Model(setting)], [list(range(len(setting.counts)))])[0]


def solve_together(setting: Setting, models: list[Model], entries: list[list[int]]) -> list[Optimum]:
    """The optimum of a setting whose `models` share no channel, and do not compete for senders.

    `entries` places each model's throughputs among the setting's. Fairness ties the models together, but
    only through the prices of packets, so no joint state is ever needed.
    """
    if setting.fairness == 0:
        return [_best_sum(model) for model in models]
    mixtures, prices = _fair_mixtures(setting, models, entries)
    return [
        _combine(model, mixture, prices[own])
        for model, mixture, own in zip(models, mixtures, entries, strict=True)
    ]


def _best_sum(model: Model) -> Optimum:
    best, values = best_policy(model, np.ones(len(model.setting.counts)))
    policy = model.deterministic(best.actions)
    chosen = np.take_along_axis(values, best.actions[:, None], axis=1)
    regrets = np.where(policy > 0, 0.0, np.maximum(chosen - values, np.finfo(float).eps))
    return Optimum(model, (policy,), (1.0,), best.shares[:, None] * policy, regrets)


def evaluate(model: Model, policy: Policy, slot: int = 0) -> Optimum:
    """The result of any policy, played from `slot` with all backoff nodes just started."""
    return Optimum(model, (policy,), (1.0,), long_run(model, policy, slot))


@dataclass(frozen=True, eq=False)
class _Column:
    """A deterministic policy for each model, and what they earn together."""

    vertices: list[Vertex]
    throughputs: Throughputs


def _fair_mixtures(
    setting: Setting, models: list[Model], entries: list[list[int]]
) -> tuple[list[dict[Vertex, float]], NDArray[np.float64]]:
    """Column generation. Reachable throughputs are the mixtures of those of deterministic policies.

    Mix the known policies as well as possible, then ask policy iteration for the best policy along the
    objective's gradient. By concavity, once that gains nothing the mixture is the optimum. Returns each
    model's mixture, and that gradient.
    """
    counts = setting.counts

    def best_column(weights: NDArray[np.float64], guess: _Column | None = None) -> _Column:
        vertices, throughputs = [], np.zeros(len(counts))
        for place, (model, own) in enumerate(zip(models, entries, strict=True)):
            vertices.append(best_policy(model, weights[own], guess.vertices[place] if guess else None)[0])
            throughputs[own] += vertices[-1].throughputs
        return _Column(vertices, throughputs)

    negligible = 1e-14 * max(setting.capacities)
    columns = [best_column(np.ones(len(counts)))]
    counted = np.zeros(len(counts), bool)
    for model, own in zip(models, entries, strict=True):
        counted[own] = model.influenced() & np.append(True, model.neighbour_rewards[:, 1:].any(0))
    for entry in np.flatnonzero(counted):
        if all(column.throughputs[entry] <= negligible for column in columns):
            columns.append(best_column((np.arange(len(counts)) == entry).astype(float)))
            # A node that no policy can help would make every utility -inf.
            counted[entry] = columns[-1].throughputs[entry] > negligible
    weights = np.zeros(len(counts))
    if not counted.any():
        return [{vertex: 1.0} for vertex in columns[0].vertices], weights
    objective = Fairness(setting.fairness, counts[counted])
    while len(columns) <= MAX_VERTICES:
        points = np.array([column.throughputs[counted] for column in columns])
        mixture = objective.best_mixture(points)
        weights[counted] = objective.derivatives(mixture @ points)[0]
        candidate = best_column(weights, guess=columns[int(mixture.argmax())])
        if candidate.throughputs @ weights <= (points @ weights[counted]).max() + GAP:
            mixture[mixture < NEGLIGIBLE_WEIGHT] = 0
            mixed = [pair for pair in zip(columns, mixture / mixture.sum(), strict=True) if pair[1]]
            return [{c.vertices[place]: part for c, part in mixed} for place in range(len(models))], weights
        columns.append(candidate)
    raise Unsolvable("the search for the fair optimum did not converge; use fewer neighbours or fairness 0")


def _combine(model: Model, mixture: dict[Vertex, float], prices: NDArray[np.float64]) -> Optimum:
    """Policies whose recurrent states overlap merge into one randomised policy; the rest are time-shared."""
    families: list[list[Vertex]] = []
    for vertex in mixture:
        met = [
            family for family in families if any(((v.shares > 0) & (vertex.shares > 0)).any() for v in family)
        ]
        families = [family for family in families if family not in met]
        families.append([vertex, *(other for family in met for other in family)])
    policies, parts = [], []
    for family in families:
        part = np.sum(
            [mixture[v] * v.shares[:, None] * model.deterministic(v.actions) for v in family], axis=0
        )
        policy = model.deterministic(family[0].actions)
        visited = part.any(1)
        policy[visited] = part[visited] / part[visited].sum(1, keepdims=True)
        policies.append(policy)
        parts.append(part)
    time_shares = tuple(float(part.sum()) for part in parts)
    return Optimum(model, tuple(policies), time_shares, np.sum(parts, axis=0), prices=prices)
