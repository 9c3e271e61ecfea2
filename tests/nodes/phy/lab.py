"""A Pluto's data windows, through its frequency plan and the model of real air, with no device or socket."""

import numpy as np
from pydantic import TypeAdapter

from nodes.phy.receiver import Receiver
from nodes.phy.settings import Modem
from nodes.phy.transmitter import Transmitter
from nodes.radios.streaming.plan import Plan
from testbed.radios.air.impairments import DefaultPluto, values_of
from testbed.radios.air.interference import phasors, white_noise
from testbed.radios.air.stages import PATH_LEAD_SAMPLES, PathStage, ReceiverStage, TransmitterStage

RATE_HZ, CARRIER_HZ, SNR_DB = 1e6, 2478e6, 20
#: The noise's rms in ADC steps, so the usual DC offset is well above it.
NOISE_STEPS = 1.5


class Lab:
    """The floor is measured before the time `START`, at which the slots begin."""

    START = 5.0

    def __init__(self, impairments="pluto", channels=1, seed=1, **modem):
        self.values = values_of(TypeAdapter(DefaultPluto).validate_python(impairments))
        self.modem = Modem(virtual_snr_db=SNR_DB, **modem)
        self.plan = Plan(self.modem, channels, CARRIER_HZ, RATE_HZ, 25)
        self.transmitter, self.receiver = Transmitter(self.modem, channels), Receiver(self.modem, channels)
        self.front_end = ReceiverStage(self.values, [seed])
        self.random, self.seed, self.time = np.random.default_rng(seed), seed, 0.0
        self.receiver.measure_noise([self.window() for _ in range(40)])
        self.time = self.START

    def window(self, *packets):
        """One slot of the modem. Packets are (level, channel), or levels; each has a path of its own."""
        plan, random = self.plan, self.random
        signal = np.zeros(plan.data_window, np.complex64)
        for node, packet in enumerate(packets):
            level, channel = packet if isinstance(packet, tuple) else (packet, 0)
            burst = plan.from_modem(self.transmitter.burst(node, int(self.time * 100), channel))
            seed = [self.seed, int(random.integers(1 << 30))]
            burst = TransmitterStage(self.values, seed).send(burst, self.time, RATE_HZ, CARRIER_HZ, self.time)
            burst = PathStage(self.values, [*seed, 1]).propagate(burst, self.time, RATE_HZ)
            snr = 10 ** ((SNR_DB + level * self.modem.level_step_db) / 10)
            size = NOISE_STEPS * (snr / plan.layout.symbol_energy / plan.oversampling) ** 0.5
            # Soundings leave so little error in time and carrier that preambles can cancel each other.
            cycles = random.random() + random.normal(0, 30) / RATE_HZ * np.arange(len(burst))
            signal[plan.data_start - PATH_LEAD_SAMPLES :][: len(burst)] += size * burst * phasors(cycles)
        noise = white_noise(random, len(signal)) * NOISE_STEPS
        heard = self.front_end.receive(signal, noise, NOISE_STEPS, self.time, RATE_HZ, plan.lo_hz)
        self.time += plan.slot_samples / RATE_HZ
        return plan.to_modem(heard)

    def slot(self, *packets):
        return self.receiver.receive(self.window(*packets))

    def count(self, outcome, slots, *packets, channel=0):
        return sum(self.slot(*packets).outcomes[channel] == outcome for _ in range(slots))
