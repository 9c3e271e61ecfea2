"""`radio.impairments` on the loopback radio, which has no clock and no carrier of its own."""

import math

import numpy as np

from nodes.phy.layout import Layout
from testbed.radios.air.impairments import Impairments
from testbed.radios.air.interference import Samples
from testbed.radios.air.stages import PATH_LEAD_SAMPLES, PathStage, ReceiverStage, TransmitterStage

#: The nominal sample rate, carrier frequency and shortest slot period, for impairments given in s or Hz.
RATE_HZ, CARRIER_HZ, SLOT_SECONDS = 1e6, 2.4e9, 0.01
#: Stations correct their carrier this often, as they do from soundings on devices.
RETUNE_SECONDS = 1.0


class ImpairmentChain:
    """The transmitter, path and receiver impairments of one replica. Replicas are independent."""

    def __init__(
        self, values: Impairments, layout: Layout, noise_counts: float, seed: int, replica: int
    ) -> None:
        self._values, self._key = values, (seed, replica)
        self._slot_seconds = max(SLOT_SECONDS, layout.slot_samples / RATE_HZ)
        self._noise_rms = math.sqrt(2) * noise_counts
        self._centre = float(np.mean(layout.centres))
        self._stations: dict[int, tuple[TransmitterStage, PathStage]] = {}
        self._receiver = ReceiverStage(values, [seed, replica, 4], layout.centres[0])

    def propagate(self, node: int, burst: Samples, slot: int) -> tuple[Samples, int]:
        """The burst as it reaches the AP, and the number of samples that the path has prepended."""
        if node not in self._stations:
            self._stations[node] = (
                TransmitterStage(self._values, [*self._key, 5, node]),
                PathStage(self._values, [*self._key, 6, node], self._centre),
            )
        transmitter, path = self._stations[node]
        time = slot * self._slot_seconds
        sent = transmitter.send(burst, time, RATE_HZ, CARRIER_HZ, tuned_at=time - time % RETUNE_SECONDS)
        return path.propagate(sent, time, RATE_HZ), PATH_LEAD_SAMPLES

    def receive(self, signal: Samples, noise: Samples, slot: int) -> Samples:
        time = slot * self._slot_seconds
        return self._receiver.receive(signal, noise, self._noise_rms, time, RATE_HZ, CARRIER_HZ)

    def noise_only(self, noise: Samples) -> Samples:
        """The received samples at time 0, with no station transmitting."""
        return self.receive(np.zeros_like(noise), noise, 0)
