"""Estimating a station's clock skew, carrier offset and path gain from its soundings. No I/O.

Network time is the access point's count of received samples. One oscillator drives a device's carrier and
its sample clock, so the carrier offset of a single sounding also gives the clock skew. The synthesisers'
finite resolution leaves a `ResidualSkew`, which is estimated from the soundings' timing.
"""

import math
from dataclasses import dataclass

#: A sounding that arrives further than this from its expected time means that a stream has slipped.
JUMP_SAMPLES = 4.0
#: The exponential smoothing factor of the carrier offset and path gain estimates.
SMOOTHING = 0.5
#: The prior's weight for the reported clock error, as an equivalent observation time.
PRIOR_WEIGHT_SAMPLES = 5e5
#: This many soundings missed in a row mean a slip, whatever energy arrived at their expected times.
MOST_MISSES = 8
#: Thresholds on a missed sounding's received amplitude, relative to the expected one. Below the first it was
#: absent, and above the second it was masked by interference.
ABSENT_BELOW, MASKED_ABOVE = 0.5, 1.15


@dataclass(frozen=True, slots=True)
class Sounding:
    """One sounding, as sent and as received. Carrier offsets are in cycles per sample."""

    tx_sample: int
    tx_cfo: float  #: the offset that the station had pre-compensated
    tx_amplitude: float  #: RMS, as a fraction of the DAC's full scale
    rx_sample: float
    rx_cfo: float
    rx_amplitude: float  #: RMS, in ADC steps


class ResidualSkew:
    """The fractional clock skew that the carrier offset does not account for.

    The prior is the rounding error that the two devices report. Some drivers report none, so each sounding's
    timing error updates the estimate: a running mean of the drift, weighted by the elapsed time.
    """

    def __init__(self, reported: float = 0.0) -> None:
        self.skew = reported
        self._samples = PRIOR_WEIGHT_SAMPLES

    def update(self, error_samples: float, elapsed_samples: float) -> None:
        self._samples += elapsed_samples
        self.skew -= error_samples / self._samples


class StationSync:
    """Valid while neither the station's stream nor the access point's changes its epoch."""

    def __init__(
        self,
        sounding: Sounding,
        epoch: int,
        carrier_cycles_per_sample: float,
        residual: ResidualSkew | None = None,
    ) -> None:
        self.epoch = epoch
        self.residual = residual or ResidualSkew()
        self.cfo = sounding.tx_cfo + sounding.rx_cfo
        #: ADC steps at the access point for the full scale of the station's DAC.
        self.gain = sounding.rx_amplitude / sounding.tx_amplitude
        self._reference = sounding
        self._carrier = carrier_cycles_per_sample

    @property
    def skew(self) -> float:
        """How much faster the station's clock runs than the access point's, as a fraction."""
        return self.cfo / self._carrier + self.residual.skew

    def tx_sample(self, rx_sample: float) -> float:
        """The station's sample that reaches the access point at `rx_sample`."""
        return self._reference.tx_sample + (rx_sample - self._reference.rx_sample) * (1 + self.skew)

    def timing_error(self, sounding: Sounding) -> float:
        return self.tx_sample(sounding.rx_sample) - sounding.tx_sample

    def update(self, sounding: Sounding) -> bool:
        """Update the estimates from a later sounding. Returns False, changing nothing, on a timing jump."""
        if abs(error := self.timing_error(sounding)) > JUMP_SAMPLES:
            return False
        self.residual.update(error, abs(sounding.rx_sample - self._reference.rx_sample))
        self._reference = sounding
        self.cfo += SMOOTHING * (sounding.tx_cfo + sounding.rx_cfo - self.cfo)
        self.gain *= (sounding.rx_amplitude / sounding.tx_amplitude / self.gain) ** SMOOTHING
        return True


class MissedSoundings:
    """One station's consecutive missed soundings.

    Interference can mask a sounding, which says nothing about the station's clock. If no energy arrives at
    the expected time, a stream has slipped.
    """

    def __init__(self) -> None:
        self.count = 0
        self.in_doubt = False  #: interference alone does not explain them
        self.slipped = False

    def add(self, relative_amplitude: float) -> None:
        self.count += 1
        self.in_doubt |= relative_amplitude < MASKED_ABOVE or self.count >= MOST_MISSES // 2
        self.slipped = relative_amplitude < ABSENT_BELOW or self.count >= MOST_MISSES


class SchedulingLead:
    """How many slots ahead of network time a slot is booked.

    It grows by a quarter after a late slot, and shrinks by one after ON_TIME_SLOTS in a row are on time.
    """

    ON_TIME_SLOTS = 25
    MOST_EXTRA = 200

    def __init__(self, shortest: int) -> None:
        self.slots = self._shortest = shortest
        self._on_time = 0

    def missed(self, lead_then: int) -> None:
        """Slots that were booked with the same lead are late together, and raise it only once."""
        self.slots = min(max(self.slots, math.ceil(1.25 * lead_then)), self._shortest + self.MOST_EXTRA)
        self._on_time = 0

    def met(self) -> None:
        self._on_time += 1
        if self._on_time >= self.ON_TIME_SLOTS:
            self.slots, self._on_time = max(self.slots - 1, self._shortest), 0
