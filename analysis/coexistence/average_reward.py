"""Long-run averages of a given policy, and policy iteration for the best one.

The chains are periodic under TDMA, and may have several closed classes under EB-ALOHA (a node jammed at
its last stage never leaves it), so everything here solves linear systems rather than iterating to a limit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.coexistence.model import Frequencies, Model, Policy
from analysis.coexistence.setting import Throughputs
from analysis.errors import Unsolvable

TOLERANCE = 1e-12
MAX_IMPROVEMENTS = 500


@dataclass(frozen=True, eq=False)
class Vertex:
    """A deterministic policy that has the same long-run result from every start."""

    actions: NDArray[np.int64]  #: by state
    shares: NDArray[np.float64]  #: the stationary distribution
    throughputs: Throughputs


def long_run(model: Model, policy: Policy, slot: int = 0) -> Frequencies:
    """The expected result of playing `policy` from `slot`, with all backoff nodes just started."""
    if not model.reacts:
        return model.stationary[:, None] * policy
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    chain = model.transitions(policy)
    classes = _closed_classes(chain)
    arrivals = (np.arange(model.size) == slot % model.phases * (model.size // model.phases)).astype(float)
    transient = np.setdiff1d(np.arange(model.size), np.concatenate(classes))
    if arrivals[transient].any():
        staying = sparse.eye_array(len(transient)) - chain[transient][:, transient]
        arrivals = np.atleast_1d(spsolve(staying.T.tocsc(), arrivals[transient])) @ chain[transient]
    shares = np.zeros(model.size)
    for states in classes:
        shares[states] = arrivals[states].sum() * _Unichain(chain[states][:, states]).shares()
    return shares[:, None] * policy


def best_policy(
    model: Model, weights: NDArray[np.float64], guess: Vertex | None = None
) -> tuple[Vertex, NDArray[np.float64]]:
    """Policy iteration for the highest weighted sum of throughputs. Also returns the action values.

    Among equally good actions it starts from the one with the fewest transmissions.
    """
    rewards = model.rewards(weights)
    states = np.arange(model.size)
    actions = _first_best(rewards)
    if not model.reacts:
        return _vertex(model, actions, model.stationary), rewards
    if guess is not None:
        actions = guess.actions
    for _ in range(MAX_IMPROVEMENTS):
        actions, chain, recurrent = _keep_best_class(model, actions, rewards[states, actions])
        system = _Unichain(chain)
        values = rewards + model.expected(system.bias(rewards[states, actions]))
        improves = values.max(1) > values[states, actions] + 2 * _margin(values)
        if not improves.any():
            shares = np.zeros(model.size)
            shares[recurrent] = np.maximum(system.shares()[recurrent], np.finfo(float).tiny)
            return _vertex(model, actions, shares / shares.sum()), values
        actions = np.where(improves, _first_best(values), actions)
    raise Unsolvable("policy iteration did not converge; use smaller windows or a lower max_stage")


def bias_span(model: Model, policy: Policy, weights: NDArray[np.float64]) -> float:
    """The span of the bias of `policy`: its total reward from the best start, less that from the worst."""
    rewards = (policy * np.where(model.allowed, model.rewards(weights), 0.0)).sum(1)
    return float(np.ptp(_Unichain(model.transitions(policy)).bias(rewards)))


def _vertex(model: Model, actions: NDArray[np.int64], shares: NDArray[np.float64]) -> Vertex:
    return Vertex(actions, shares, model.throughputs(shares[:, None] * model.deterministic(actions)))


def _margin(values: NDArray[np.float64]) -> float:
    return TOLERANCE * float(np.abs(values.max(1)).max())


def _first_best(values: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.argmax(values >= values.max(1, keepdims=True) - _margin(values), axis=1)


def _keep_best_class(
    model: Model, actions: NDArray[np.int64], rewards: NDArray[np.float64]
) -> tuple[NDArray[np.int64], Any, NDArray[np.int64]]:
    """Change the policy so that every state leads to its best closed class. Also its chain and that class."""
    chain = model.transitions(model.deterministic(actions))
    classes = _closed_classes(chain)
    if len(classes) == 1:
        return actions, chain, classes[0]
    best = max(classes, key=lambda states: _Unichain(chain[states][:, states]).shares() @ rewards[states])
    from scipy.sparse.csgraph import dijkstra

    def steps_to(graph: Any, targets: NDArray[np.int64]) -> NDArray[np.float64]:
        return dijkstra(graph.T, indices=targets, unweighted=True, min_only=True)

    arriving = np.flatnonzero(np.isfinite(steps_to(chain, best)))
    steps = steps_to(model.transitions(model.allowed.astype(float)), arriving)
    closer = np.zeros(model.allowed.shape)
    for sharing, matrix in model.transition_matrices:
        entries = matrix.tocoo()
        gains_ground = entries.data * (steps[entries.col] < steps[entries.row])
        closer[:, sharing] = np.bincount(entries.row, gains_ground, model.size)[:, None]
    actions = np.where(steps > 0, np.argmax(closer * model.allowed, axis=1), actions)
    return actions, model.transitions(model.deterministic(actions)), best


def _closed_classes(chain: Any) -> list[NDArray[np.int64]]:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(chain, connection="strong")
    sources, targets = (labels[ends] for ends in chain.nonzero())
    closed = np.setdiff1d(np.arange(count), sources[sources != targets])
    return [np.flatnonzero(labels == label) for label in closed]


class _Unichain:
    """gain + bias = rewards + P bias, with the gain in the place of the last state's bias, which is 0."""

    def __init__(self, chain: Any) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self.size = chain.shape[0]
        balance = (sparse.eye_array(self.size) - chain).tocsc()[:, :-1]
        self.factors = splu(sparse.hstack([balance, sparse.csc_array(np.ones((self.size, 1)))], format="csc"))

    def bias(self, rewards: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.append(self.factors.solve(rewards)[:-1], 0.0)

    def shares(self) -> NDArray[np.float64]:
        return self.factors.solve((np.arange(self.size) == self.size - 1).astype(float), trans="T")
