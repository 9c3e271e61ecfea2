"""Estimating a burst's distortion by multipath and a time-varying gain, so that SIC can cancel it too."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from nodes.phy import pulse
from nodes.phy.framing import PREAMBLE_SYMBOLS
from nodes.phy.layout import Layout

Samples = NDArray[np.complex64]

#: The degrees of the polynomials that model the channel's frequency response, and its gain over time.
FREQUENCY_DEGREE, TIME_DEGREE = 3, 2
#: A term is kept if it explains this many times the energy expected from noise alone. Each one that is
#: kept also cancels a little of the weaker packets.
SIGNIFICANT = 12.0


def fit_distortion(residue: Samples, rebuilt: Samples, frequency: float, layout: Layout) -> Samples:
    """The part of `residue` that is a distortion of the burst `rebuilt`, already subtracted from it.

    Both begin where the burst does. This is a least-squares fit, over the symbols after the preamble
    because the packets that are still in `residue` share that.
    """
    bins, over_time = _axes(len(rebuilt))
    offsets = bins - frequency
    offsets = (offsets - np.rint(offsets)) * layout.samples_per_chip
    in_band = np.abs(offsets) < (1 + pulse.ROLL_OFF) / 2
    terms = np.empty((TIME_DEGREE + 1 + FREQUENCY_DEGREE, len(rebuilt)), np.complex128)  # one a row
    np.multiply(rebuilt, over_time, out=terms[: TIME_DEGREE + 1])
    over_frequency, spectrum, offsets = terms[TIME_DEGREE + 1 :], np.fft.fft(rebuilt), offsets.clip(-1, 1)
    for row in over_frequency:
        spectrum = np.multiply(spectrum, offsets, out=row)
    np.fft.ifft(over_frequency, out=over_frequency)

    first = (PREAMBLE_SYMBOLS * layout.modem.spreading + pulse.SPAN_CHIPS // 2) * layout.samples_per_chip
    fitted, observed = terms[:, first:], residue[first:]
    conjugates = fitted.conj()
    # Cholesky's factor makes the terms orthonormal, so that each can be tested separately.
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(conjugates @ fitted.T)).conj().T
    except np.linalg.LinAlgError:  # the burst was lost in the rounding error of a far stronger signal
        return np.zeros_like(residue)
    coefficients = (conjugates @ observed) @ whitening.conj()
    unexplained = np.fft.fft(observed - (whitening @ coefficients) @ fitted, len(residue))[in_band]
    noise_energy = (
        np.vdot(unexplained, unexplained).real / len(residue) * layout.samples_per_chip / len(observed)
    )
    coefficients[np.abs(coefficients) ** 2 < SIGNIFICANT * noise_energy] = 0
    return np.asarray((whitening @ coefficients) @ terms, np.complex64)


@lru_cache(maxsize=8)
def _axes(count: int) -> tuple[NDArray[np.floating], NDArray[np.complex128]]:
    """For `count` samples: their spectrum's frequencies, and by row the powers of a time from -1 to 1."""
    over_time = np.vander(np.linspace(-1, 1, count), TIME_DEGREE + 1, increasing=True).T
    return np.fft.fftfreq(count), np.ascontiguousarray(over_time, np.complex128)
