"""Reading a recording at another sample rate."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from nodes.errors import InputError
from testbed.results.sigmf_file import SigmfFile

MAX_RATIO = 100
#: The ratio of the rates is rounded to a fraction with at most this denominator.
_MAX_DENOMINATOR = 10_000
#: Half the length of SciPy's anti-aliasing filter, in samples at the lower rate.
_FILTER_HALF_SAMPLES = 10


class Resampled:
    """A recording at `rate_hz`, by polyphase filtering. As it is, if either rate is unknown."""

    def __init__(self, file: SigmfFile, rate_hz: float | None) -> None:
        self._file, own_hz = file, file.rate_hz()
        ratio = own_hz / rate_hz if own_hz and rate_hz else 1
        if not 1 / MAX_RATIO <= ratio <= MAX_RATIO:
            raise InputError(
                f"{file.path}: its sample rate, {own_hz:.9g} Hz, and the modem's, {rate_hz:.9g} Hz, differ "
                f"by more than a factor of {MAX_RATIO}; correct core:sample_rate or --modem-rate"
            )
        #: The file's samples for each of ours.
        self.ratio = Fraction(ratio).limit_denominator(_MAX_DENOMINATOR)
        self.length = int(file.length / self.ratio)

    def read(self, first: int, count: int) -> NDArray[np.complex64]:
        """Up to `count` samples. They do not depend on where a read starts or ends."""
        if self.ratio == 1:
            return self._file.read(first, count)
        from scipy.signal import resample_poly

        down, up = self.ratio.as_integer_ratio()
        end = min(first + count, self.length)
        margin = int(_FILTER_HALF_SAMPLES / min(down / up, 1)) + 1
        start = max(first - margin, 0) // up * up  # where the two sampling grids coincide
        samples = self._file.read(start // up * down, int((end + margin - start) * self.ratio) + 1)
        return np.asarray(resample_poly(samples, up, down)[first - start : end - start], np.complex64)
