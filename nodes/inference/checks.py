"""Two tests of a belief: change-point detection, and goodness of fit to the protocol families."""

from collections import deque

import numpy as np

from nodes.inference.families import SlotEvidence


class CusumDetector:
    """Page's CUSUM test of a node's model against fixed transmission probabilities. At 0 it has left."""

    RATES = (0.0, 0.05, 0.25, 0.7)
    #: The threshold on the likelihood ratio. Under a correct model, each rate's mean time between false
    #: alarms is at least that many slots.
    THRESHOLD = 1e6

    def __init__(self) -> None:
        self._ratios = [1.0] * len(self.RATES)
        self._since = [0] * len(self.RATES)

    def change(self, slot: int, probability: float, evidence: SlotEvidence) -> int | None:
        """Update from a slot for which the model predicted `probability`. On an alarm, the change point."""
        expected = evidence.likelihood(probability)
        base, slope = evidence.if_quiet / expected, (evidence.if_sent - evidence.if_quiet) / expected
        for place, rate in enumerate(self.RATES):
            if self._ratios[place] <= 1:
                self._ratios[place], self._since[place] = 1.0, slot
            self._ratios[place] *= base + slope * rate
            if self._ratios[place] > self.THRESHOLD:
                return self._since[place]
        return None


class FitCheck:
    """A whiteness test of the prediction errors, and a limit on the rate of CUSUM alarms.

    Under a correct model, the errors are uncorrelated. So their autocorrelation at each lag,
    over its own standard error, is about standard normal.
    """

    WINDOW_SLOTS, EVERY_SLOTS, MAX_LAG = 2048, 256, 512
    MOST_STANDARD_ERRORS = 5.5
    MOST_ALARMS = 5  #: within the window

    def __init__(self) -> None:
        self.fits = True
        self.slots = 0
        self._errors: deque[float] = deque(maxlen=self.WINDOW_SLOTS)
        self._alarms: deque[int] = deque(maxlen=self.MOST_ALARMS + 1)

    def add(self, error: float, alarmed: bool) -> None:
        """`error` is whether a neighbour sent, less the predicted probability of that."""
        self.slots += 1
        self._errors.append(error)
        if alarmed:
            self._alarms.append(self.slots)
        if self.due:
            recent = sum(slot > self.slots - self.WINDOW_SLOTS for slot in self._alarms)
            self.fits = (
                recent <= self.MOST_ALARMS and self._peak_autocorrelation() < self.MOST_STANDARD_ERRORS
            )

    @property
    def due(self) -> bool:
        """Whether `fits` is tested in this slot."""
        return self.slots % self.EVERY_SLOTS == 0

    def _peak_autocorrelation(self) -> float:
        errors = np.array(self._errors)
        spectra = np.fft.rfft([errors, errors**2], 2 * self.WINDOW_SLOTS)
        products, variances = np.fft.irfft(np.abs(spectra) ** 2)[:, 1 : self.MAX_LAG + 1]
        # The 1 keeps a few rare events from counting as a correlation.
        return float(np.abs(products / np.sqrt(variances + 1)).max())
