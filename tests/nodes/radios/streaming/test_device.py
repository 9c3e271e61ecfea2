"""A device that is no Pluto carries a station and an access point, with one line in the registry."""

import contextlib
import os
import queue
import re
import sys
import threading
from unittest import mock

import msgspec
import numpy as np
import pytest

from nodes.errors import InputError, RunError
from nodes.mac.agent import SUCCESS, GroupSpec, Network
from nodes.radios.streaming.access_point import StreamingAccessPoint
from nodes.radios.streaming.station import StreamingStation
from nodes.runtime import radios
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.wire.messages import Setup, Step
from nodes.wire.streaming import AskClock, Find, Receive, Sound, Transmit, Tuning

NETWORK = Network((GroupSpec("a", "q-aloha", {"q": 1}),))
FULL_SCALE, BLOCK_SAMPLES, CABLE_SAMPLES = 128, 10_000, 7


class Toy:
    """An 8-bit radio. Its `blocks` are moved by the test, so no clock is involved."""

    def __init__(self, uri):
        self.facts = {"uri": uri, "serial": f"{uri}-{os.getpid()}"}
        self.blocks = queue.Queue(1)
        self.unplugged = threading.Event()
        self.gain, self.lost = 0.0, False

    def tune_transmitter(self, *_):
        pass

    tune_receiver = prepare_streams = stop_streams = close = tune_transmitter

    def take_over(self):
        return []

    def key_up(self, gain_db):
        self.gain = 10 ** (gain_db / 20)

    def to_dac(self, samples):
        return np.round(samples * FULL_SCALE).astype(np.complex64)

    def push(self, block):
        self._retry(lambda: self.blocks.put(block * self.gain, timeout=0.02))
        lost, self.lost = self.lost, False
        return lost

    def pull(self):
        return self._retry(lambda: self.blocks.get(timeout=0.02)), False

    def silence(self):
        self.gain = 0.0
        return True

    def _retry(self, transfer):
        while not self.unplugged.is_set():
            with contextlib.suppress(queue.Full, queue.Empty):
                return transfer()
        raise RunError("the Toy is unplugged")


TOY = radios.Family(
    name="Toy",
    device="toy:open",
    uri=re.compile(r"toy:\w+"),
    uri_forms="toy:NAME",
    emulated_uri=re.compile(r"toy:\w+"),
    silence=None,
    probe=None,
    versions=lambda: {"libtoy": "1"},
    frequency_hz=(1e6, 50e6),
    sample_rate_hz=(1e5, 2e6),
    lowest_tx_gain_db=-120,
    tx_gain_step_db=1,
    dac_full_scale=FULL_SCALE,
    adc_full_scale=FULL_SCALE,
    max_queued_samples=1 << 20,
    doctor="",
    oscillator_setting="",
    same_device_advice="",
)


class Bench:
    """A station and an access point at 30 MHz, which no Pluto reaches, joined by a cable with some delay."""

    def __init__(self, toys):
        self.station = StreamingStation(self._setup("stations", [0]), Policy(), StationHost(NETWORK, [0]))
        self.ap = StreamingAccessPoint(self._setup("ap", []), Policy(), StationHost(NETWORK, []))
        self.sender, self.listener = toys["toy:stations"], toys["toy:ap"]
        self._in_cable = np.zeros(CABLE_SAMPLES, np.complex64)
        self._random = np.random.default_rng(1)

    def ask(self, service, request):
        service.handle(request)
        for _ in range(200):
            for answer in service.poll():
                return answer
            samples = np.concatenate([self._in_cable, self.sender.blocks.get(timeout=60)])
            noise = self._random.standard_normal(2 * BLOCK_SAMPLES, np.float32).view(np.complex64)
            self.listener.blocks.put(samples[:BLOCK_SAMPLES].astype(np.complex64) + noise, timeout=60)
            self._in_cable = samples[BLOCK_SAMPLES:]
        pytest.fail(f"no answer to {request}")

    @staticmethod
    def _setup(role, nodes):
        tuning = Tuning("toy", f"toy:{role}", 30e6, 1e6, 25, None, 0, 0, 4, 4, True)
        return Setup(role, nodes, NETWORK, 1, 1, False, msgspec.structs.asdict(tuning), {}, 8.0)


@pytest.fixture
def toys(monkeypatch):
    opened = {}
    module = mock.Mock(FAMILY=TOY, open=lambda uri: opened.setdefault(uri, Toy(uri)))
    monkeypatch.setitem(sys.modules, "toy", module)
    monkeypatch.setattr(radios, "FAMILIES", [*radios.FAMILIES, "toy:FAMILY"])
    return opened


@pytest.fixture
def bench(toys):
    # The watchdog is a process of its own, which cannot reach a device inside this one.
    with mock.patch("nodes.radios.streaming.station.Watchdog", **{"return_value.beat.return_value": False}):
        bench = Bench(toys)
    yield bench
    for toy in toys.values():
        toy.unplugged.set()
    bench.station.close()
    bench.ap.close()
    assert bench.sender.gain == 0


def test_the_uri_selects_the_family(toys):
    assert [radios.family_of(uri).name for uri in ("toy:a", "usb:1.2.5")] == ["Toy", "Pluto"]
    with pytest.raises(InputError, match=r"one Pluto, .* or Toy; write ip:HOST.*; or toy:NAME"):
        Policy(uri="toy:").check()


def test_a_sounding_and_a_packet_cross_the_cable(bench):
    assert bench.station.details().items() >= {"uri": "toy:stations", "libtoy": "1"}.items()
    clock = bench.ask(bench.ap, AskClock(0, measure_noise=True))
    sounded = bench.ask(bench.station, Sound(1, -6.0, 0.4, 0.0))
    seen = bench.ask(bench.ap, Find(1, clock.epoch, clock.now, wide=True)).detection
    assert seen.start == pytest.approx(sounded.start + CABLE_SAMPLES, abs=0.5)
    assert seen.amplitude == pytest.approx(0.4 * FULL_SCALE * 10 ** (-6 / 20), rel=0.05)

    start = bench.ask(bench.ap, AskClock(2)).now + 10 * BLOCK_SAMPLES
    order = Transmit(3, Step(0, 0, None, {}), sounded.epoch, start, 0.0, 0.4, 0.0)
    assert bench.ask(bench.station, order).void is None
    received = bench.ask(bench.ap, Receive(3, clock.epoch, start + CABLE_SAMPLES, False))
    assert received.heard.outcomes == [SUCCESS]
    assert [packet.node for packet in received.heard.packets] == [0]
    peak_share = np.abs(np.frombuffer(received.samples, "<i2")).max() / 2**14
    assert 0.1 < peak_share < 0.5  # 0.2 RMS of this ADC's full scale, whatever its depth


def test_lost_samples_void_the_slot_and_a_failure_stops_the_node(bench):
    bench.sender.lost = True
    order = Transmit(0, Step(0, 0, None, {}), 0, 10 * BLOCK_SAMPLES, 0.0, 0.4, 0.0)
    assert bench.ask(bench.station, order).void == "underflow"
    bench.sender.unplugged.set()
    bench.station._stream._thread.join(60)
    with pytest.raises(RunError, match="the Toy is unplugged"):
        bench.station.poll()
