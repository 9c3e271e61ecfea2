"""Complex signals in split format, with I and Q in separate arrays so that loops over them vectorise."""

import math
from typing import cast

import numpy as np

from nodes.phy.kernels.compiling import Rails, inline, step

#: Values in a cache line, and in the widest vector register.
VECTOR_LENGTH = 16
#: In single precision. One double-precision operand would widen the arithmetic of a whole loop.
ZERO = cast(complex, np.complex64(0))


def padded(count: int) -> int:
    """`count`, rounded up to a multiple of VECTOR_LENGTH. A loop of that length has no scalar remainder."""
    return -(-count // VECTOR_LENGTH) * VECTOR_LENGTH


def rails(rows: int, count: int) -> Rails:
    """Zeros for `rows` signals of `padded(count)` values, aligned to a cache line."""
    size = rows * 2 * padded(count)
    memory = np.zeros(size + VECTOR_LENGTH, np.float32)
    first = -memory.ctypes.data // memory.itemsize % VECTOR_LENGTH
    return memory[first : first + size].reshape(rows, 2, -1)


@inline
def load(signals: Rails, row: int, k: int) -> complex:
    """Value k of a row. Indices are unsigned, since Numba's test for negative ones prevents vectorising."""
    at, column = np.uint64(row), np.uint64(k)
    return complex(signals[at, 0, column], signals[at, 1, column])


@inline
def store(signals: Rails, row: int, k: int, value: complex | np.complex64) -> None:
    at, column = np.uint64(row), np.uint64(k)
    signals[at, 0, column], signals[at, 1, column] = value.real, value.imag


@inline
def times(a: complex, b: complex | np.complex64) -> complex:
    """a * b. Numba's own product compiles slowly, and from Python 3.14 on it branches on NaN."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@inline
def scaled(value: complex, factor: float | np.float32) -> complex:
    return complex(value.real * factor, value.imag * factor)


@inline
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def phasor(phase: float) -> complex:
    return complex(math.cos(phase), math.sin(phase))


@step
def clear(signals: Rails, row: int, count: int) -> None:
    for k in range(count):
        store(signals, row, k, ZERO)


@step
def oscillate(carrier: Rails, count: int, phase: float, phase_step: float) -> None:
    """Set the first `count` values of row 0 to exp(j (phase + k * phase_step)).

    Each pass doubles the number of values, so the rounding error grows only with the logarithm of `count`.
    """
    store(carrier, 0, 0, np.complex64(phasor(phase)))
    filled, advance = 1, phasor(phase_step)
    while filled < count:
        for k in range(filled if 2 * filled < count else count - filled):
            store(carrier, 0, filled + k, times(load(carrier, 0, k), np.complex64(advance)))
        filled, advance = 2 * filled, times(advance, advance)


@step
def rotate(
    signals: Rails, count: int, gain: complex, phase_step: float, row_step: float, carrier: Rails
) -> None:
    """In place: multiply value k < `count` of row r by gain * exp(j (k * phase_step + r * row_step)).

    `carrier` is a work buffer.
    """
    oscillate(carrier, count, 0.0, phase_step)
    advance = phasor(row_step)
    for row in range(len(signals)):
        _mix_row(signals, row, count, carrier, np.complex64(gain))
        gain = times(gain, advance)


@step
def _mix_row(signals: Rails, row: int, count: int, carrier: Rails, gain: np.complex64) -> None:
    """Multiply one row by `carrier` and `gain`.

    Inside the loop of `rotate`, LLVM would test the I and Q of all rows for overlap at once. They do
    interleave, so it would run the scalar version of this loop.
    """
    for k in range(count):
        store(signals, row, k, times(load(signals, row, k), times(load(carrier, 0, k), gain)))
