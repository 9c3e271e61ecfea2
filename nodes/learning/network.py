"""A fully connected ReLU network and its optimiser.

At this size NumPy's cost per call matters as much as the arithmetic. So all parameters live in one flat
vector, of which the layers are views: an optimiser step, a copy or a save touches one array.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating]


def parameter_count(sizes: Sequence[int]) -> int:
    """The weights and biases of a network with these layer widths, inputs first.

    >>> parameter_count([3, 4, 2])
    26
    """
    return sum((inputs + 1) * outputs for inputs, outputs in pairwise(sizes))


class Perceptron:
    """ReLU layers and a linear output. `sizes` lists the widths, from the inputs to the outputs."""

    def __init__(self, sizes: Sequence[int], dtype: DTypeLike = np.float32) -> None:
        self.sizes = tuple(sizes)
        self.parameters = np.zeros(parameter_count(sizes), dtype)
        self._gradient = np.zeros_like(self.parameters)
        self._layers = self._views(self.parameters)
        self._layer_gradients = self._views(self._gradient)
        self._layer_inputs: list[Floats] = []

    def randomise(self, rng: np.random.Generator) -> None:
        """Draw the hidden weights. The output layer stays at zero, so no action is preferred at first."""
        for weights, _ in self._layers[:-1]:
            weights[...] = rng.normal(0.0, len(weights) ** -0.5, weights.shape)

    def forward(self, inputs: Floats) -> Floats:
        """The outputs for one input vector, or for a batch with one in each row."""
        self._layer_inputs = []
        signal = inputs
        for depth, (weights, biases) in enumerate(self._layers):
            if depth:
                np.maximum(signal, 0.0, out=signal)
            self._layer_inputs.append(signal)
            signal = signal @ weights
            signal += biases
        return signal

    def backward(self, output_gradient: Floats) -> Floats:
        """A loss's gradient by `parameters`, from its gradient by the last batch's outputs.

        The next call overwrites the result.
        """
        delta = output_gradient
        for depth in reversed(range(len(self._layers))):
            inputs = self._layer_inputs[depth]
            by_weights, by_biases = self._layer_gradients[depth]
            np.matmul(inputs.T, delta, out=by_weights)
            np.add.reduce(delta, axis=0, out=by_biases)
            if depth:
                delta = delta @ self._layers[depth][0].T
                delta *= inputs > 0
        return self._gradient

    def _views(self, flat: Floats) -> list[tuple[Floats, Floats]]:
        layers, start = [], 0
        for inputs, outputs in pairwise(self.sizes):
            block = flat[start : start + (inputs + 1) * outputs].reshape(inputs + 1, outputs)
            layers.append((block[:-1], block[-1]))
            start += block.size
        return layers


class RmsProp:
    """RMSprop with decoupled weight decay, which updates `parameters` in place."""

    SMOOTHING = 0.99
    #: Added to each squared gradient. It bounds the step, and keeps the mean clear of slow subnormals.
    EPSILON = 1e-12

    def __init__(self, parameters: Floats, learning_rate: float, weight_decay: float) -> None:
        self.parameters = parameters
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.steps = 0
        self._squares = np.zeros_like(parameters)
        self._scratch = np.zeros_like(parameters)

    def step(self, gradient: Floats) -> None:
        self.steps += 1
        squares, scratch = self._squares, self._scratch
        np.multiply(gradient, gradient, out=scratch)
        scratch += self.EPSILON
        squares *= self.SMOOTHING
        squares += scratch
        total_weight = (1.0 - self.SMOOTHING**self.steps) / (1.0 - self.SMOOTHING)
        np.sqrt(squares, out=scratch)
        np.divide(gradient, scratch, out=scratch)
        scratch *= self.learning_rate * total_weight**0.5
        self.parameters *= 1.0 - self.learning_rate * self.weight_decay
        self.parameters -= scratch
