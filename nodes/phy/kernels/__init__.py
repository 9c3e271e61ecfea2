"""The receiver's inner loops, compiled by Numba.

| Module | Job |
|---|---|
| `filters` | between samples and chips: mixing, the matched filter, and remodulating a burst |
| `acquisition` | where a preamble is, to half a chip and one carrier bin |
| `estimators` | carrier, gain and timing errors, from despread symbols |
| `synchronisation` | the loop that applies those estimators to one burst |
| `rails` | complex signals in split format, their arithmetic, and an oscillator |
| `compiling` | a `kernel`, which Python calls, and a `step`, which kernels call |
| `pipeline` | a quicker way to compile them, used if Numba's internals allow it |

Unless a name says otherwise, times are in samples, frequencies in cycles a sample, phases in radians, and
a `phase_step` is a carrier offset in radians a symbol. Without spreading a chip is a symbol. Samples
outside the given array count as zero.

A `Rails` array has the shape (rows, 2, n): each row is a complex signal, as n values of I and n of Q.
Kernels allocate nothing, so their callers pass in work buffers. They hold the interpreter's lock, so a buffer
that is only used within a call can be shared.

The kernels are plain loops that LLVM vectorises. It does so only for an innermost loop with no conditional
load and no index that may be negative. A loop that it declines runs several times slower with no message, so
run `benchmarks/modem.py` after an edit.

Kernels use no name from outside this package, because the cache would not notice an edit there.
"""
