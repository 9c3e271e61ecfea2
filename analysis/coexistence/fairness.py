"""The alpha-fair mixture of a few throughput vectors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: At a large alpha only the lowest throughputs survive rounding. This weight of proportional fairness keeps
#: the others in the objective, so that no slot is wasted which the worst-off nodes cannot use.
TIE_BREAK = 1e-7
BARRIERS = 10.0 ** np.arange(-2, -15, -2)
MAX_NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class Fairness:
    """The logarithm of the nodes' power mean of order 1 - alpha.

    It is concave, ranks results as the sum of alpha-fair utilities does, and is well scaled at any alpha.
    Entry i of a throughput vector is shared equally by `counts[i]` nodes.
    """

    alpha: float
    counts: NDArray[np.int64]

    def derivatives(self, throughputs: Array) -> tuple[Array, Array]:
        """The gradient, and minus the Hessian."""
        gradient, curvature = self._power_mean_derivatives(throughputs, self.alpha)
        if self.alpha > 1:
            extra_gradient, extra_curvature = self._power_mean_derivatives(throughputs, 1.0)
            return gradient + TIE_BREAK * extra_gradient, curvature + TIE_BREAK * extra_curvature
        return gradient, curvature

    def _power_mean_derivatives(self, throughputs: Array, alpha: float) -> tuple[Array, Array]:
        logs = np.log(self.counts) + (1 - alpha) * np.log(throughputs / self.counts)
        parts = np.exp(logs - logs.max())
        gradient = parts / parts.sum() / throughputs
        return gradient, alpha * np.diag(gradient / throughputs) + (1 - alpha) * np.outer(gradient, gradient)

    def best_mixture(self, points: Array) -> Array:
        """The best weights for the rows of `points`, by Newton's method with a logarithmic barrier."""
        mixture = np.full(len(points), 1 / len(points))
        for barrier in BARRIERS:
            for _ in range(MAX_NEWTON_STEPS):
                mixture, progress = self._newton_step(points, mixture, barrier)
                if progress < 1e-3 * barrier:
                    break
        return mixture

    def _newton_step(self, points: Array, mixture: Array, barrier: float) -> tuple[Array, float]:
        def ascent(at: Array) -> Array:
            mean = at @ points
            return mixture * ((points - mean) @ self.derivatives(mean)[0] + barrier / at)

        # Steps are relative to the weights, which span many orders of magnitude.
        offsets = mixture[:, None] * (points - mixture @ points)
        curvature = offsets @ self.derivatives(mixture @ points)[1] @ offsets.T
        curvature += barrier * np.eye(len(points))
        system = np.block([[curvature, mixture[:, None]], [mixture, np.zeros(1)]])
        uphill = ascent(mixture)
        step = np.linalg.solve(system, np.append(uphill, 0.0))[:-1]
        progress = float(uphill @ step)
        length = 0.99 / max(0.99, -step.min())
        while length > 1e-12 and ascent(mixture * (1 + length * step)) @ step < -0.5 * progress:
            length /= 2
        moved = mixture * (1 + length * step)
        return moved / moved.sum(), progress
