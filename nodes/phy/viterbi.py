"""Soft-decision decoding of the constraint-length 7 code.

The algorithm is from Viterbi, "Error Bounds for Convolutional Codes and an Asymptotically Optimum Decoding
Algorithm". A state is the last six input bits, the newest lowest. States j and j + 32 both lead to 2j and
2j + 1; those four branches are a butterfly.
"""

import numpy as np
from numpy.typing import NDArray

from nodes.phy.framing import GENERATORS, TAIL_BITS, Framing
from nodes.phy.kernels.compiling import Floats, kernel, step

STATES = 64
HALF = STATES // 2
#: The initial path metric of every state but 0.
UNREACHED = -1e6
#: For each output, the sign sent on the branch from state j to state 2j. Both generators tap the newest
#: and the oldest bit, so the other three branches of that butterfly send the same or the opposite.
SIGNS = np.array([[1 - 2 * ((2 * j & g).bit_count() % 2) for j in range(HALF)] for g in GENERATORS], "f4")


def decode_frame(framing: Framing, symbols: NDArray[np.complex64]) -> bytes:
    """The maximum-likelihood frame, from the equalised symbols that follow the preamble."""
    soft = symbols.view(np.float32).take(framing.places)
    if not framing.coded:
        return np.packbits(np.signbit(soft)).tobytes()
    soft[framing.punctured] = 0
    steps = len(soft) // 2
    bits = np.empty(steps, np.uint8)
    _best_path(soft, np.empty((2, STATES), np.float32), np.empty((steps, STATES), np.bool_), bits)
    return np.packbits(bits[:-TAIL_BITS]).tobytes()


@kernel
def _best_path(soft: Floats, buffers: Floats, from_upper: NDArray[np.bool_], bits: NDArray[np.uint8]) -> None:
    """Fill `bits`, (steps,), with the input of the path from state 0 to 0 that correlates best with `soft`.

    `soft` is (2 * steps,): positive for a 0, negative for a 1, and zero where the bit was punctured.
    `buffers` is (2, STATES), for the path metrics. `from_upper` is (steps, STATES), for the decisions.
    """
    metrics, following = buffers[0], buffers[1]
    for state in range(STATES):
        metrics[state] = UNREACHED if state else 0
    for index in range(len(bits)):
        _butterflies(soft[2 * index], soft[2 * index + 1], metrics, following, from_upper[index])
        metrics, following = following, metrics
    state = 0
    for index in range(len(bits) - 1, -1, -1):  # trace back
        bit, j = state & 1, state >> 1
        bits[index] = bit
        state = j + HALF * from_upper[index, np.uint64(j + HALF * bit)]


@step
def _butterflies(
    first: float, second: float, metrics: Floats, following: Floats, from_upper: NDArray[np.bool_]
) -> None:
    """Add, compare and select for one step, whose soft bits are `first` and `second`.

    `from_upper` says whether the surviving path came from state j + 32: at j for state 2j, and at j + 32 for
    state 2j + 1.
    """
    for j in range(HALF):
        branch = first * SIGNS[0, j] + second * SIGNS[1, j]
        lower, upper = metrics[j], metrics[j + HALF]
        even, odd = upper - branch > lower + branch, upper + branch > lower - branch
        following[2 * j] = upper - branch if even else lower + branch
        following[2 * j + 1] = upper + branch if odd else lower - branch
        from_upper[j], from_upper[j + HALF] = even, odd
