"""The energy detector's threshold. The SINR link uses it too, so this file imports no kernels."""

import math

#: Standard deviations from the mean energy of noise to the threshold.
MARGIN = 6.5


def noise_margin(chips: int) -> float:
    """The multiple of its mean that the energy of so many chips of noise stays below."""
    # The energy of noise is gamma distributed, and its cube root is close to normal
    # (Wilson and Hilferty, "The Distribution of Chi-Square").
    variance = 1 / (9 * chips)
    return (1 - variance + MARGIN * math.sqrt(variance)) ** 3
