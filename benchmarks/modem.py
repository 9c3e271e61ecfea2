"""The modem beside liquid-dsp's flexframe, then its cost a slot and its false alarms.

Both modems get QPSK frames of 64 bytes at random times and phases in one long stream, and search ±0.05
cycles a sample, which is liquid's fixed range. The work still differs, as DIFFERENCES says. The peer needs a
C compiler and Debian's libliquid-dev.
"""

import ctypes
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from threadpoolctl import threadpool_limits

from nodes.mac.agent import COLLISION
from nodes.phy.receiver import Receiver
from nodes.phy.settings import Modem
from nodes.phy.transmitter import Transmitter
from testbed.radios.loopback.air import LoopbackAir
from testbed.radios.loopback.settings import LoopbackRadio

Samples = NDArray[np.complex64]

PAYLOAD_BYTES = 64
SEARCH_RANGE = 0.05
GAP_SYMBOLS = 40  # longer gaps cost liquid both time and frames
HEAD_START_SYMBOLS = 400
SPEED_ROUNDS = 15
DISTINCT_FRAMES = 50
NOISE_SLOTS = 100_000
DIFFERENCES = """\
The work differs. liquid's frame is longer, for its preamble and its coded header, so compare symbols a second
too. It has 2 samples a symbol, and ours 4. At rate 1/2 ours decodes by Viterbi and liquid's a Golay code."""


class Contender(Protocol):
    samples_per_symbol: int
    burst: Callable[[int], Samples]

    def receive(self, stream: Samples) -> list[int]: ...


class Ours:
    def __init__(self, coded: bool, max_cfo: float = SEARCH_RANGE) -> None:
        modem = Modem(payload_bytes=PAYLOAD_BYTES, coding="conv-1/2" if coded else "none", max_cfo=max_cfo)
        self.samples_per_symbol = modem.samples_per_symbol
        transmitter, self._receiver = Transmitter(modem), Receiver(modem)
        self._receiver.warm_up()
        self.burst: Callable[[int], Samples] = cache(lambda name: transmitter.burst(name, 0))

    def receive(self, stream: Samples) -> list[int]:
        return [packet.node for packet in self._receiver.scan(stream)]


class Liquid:
    samples_per_symbol = 2

    def __init__(self, library: ctypes.CDLL, coded: bool) -> None:
        self._library, self._coded = library, coded
        self.burst: Callable[[int], Samples] = cache(self._make)

    def _make(self, name: int) -> Samples:
        samples, filler = np.zeros(10_000, np.complex64), np.random.default_rng(name).bytes(PAYLOAD_BYTES)
        return samples[: self._library.peer_burst(name, int(self._coded), filler, samples.ctypes)]

    def receive(self, stream: Samples) -> list[int]:
        names = np.zeros(10_000, np.int32)
        return names[
            : self._library.peer_receive(stream.ctypes, len(stream), names.ctypes, len(names))
        ].tolist()


def build_peer(folder: Path) -> ctypes.CDLL | None:
    source, library = Path(__file__).with_name("liquid_peer.c"), folder / "liquid_peer.so"
    try:
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library, "-lliquid"], check=True)
    except (OSError, subprocess.CalledProcessError):
        print("liquid-dsp is left out: install a C compiler and libliquid-dev")
        return None
    return ctypes.CDLL(str(library))


def make_stream(
    modem: Contender,
    frames: int,
    snr_db: float,
    cfo: float = 0.0,
    ratio_db: float | None = None,
    lead: int = 0,
) -> Samples:
    """Frames in unit noise. With `ratio_db` each has a weaker one beside it, up to `lead` symbols earlier."""
    random, symbol = np.random.default_rng(1), modem.samples_per_symbol
    length = fft.next_fast_len(len(modem.burst(0)) + (GAP_SYMBOLS + lead) * symbol)
    times, frequencies = np.arange(length, dtype=np.float32), fft.fftfreq(length).astype(np.float32)

    def arrive(first_name: int, starts: NDArray[np.float64], level_db: float) -> Samples:
        bursts = np.stack([modem.burst(first_name + name) for name in range(DISTINCT_FRAMES)])
        # Es from the middle of the bursts, clear of the filters' tails.
        energy = symbol * np.mean(np.abs(bursts[:, 20 * symbol : -20 * symbol]) ** 2)
        spectra = fft.fft(bursts, length)[np.arange(frames) % DISTINCT_FRAMES]
        delayed = fft.ifft(spectra * phasors(-np.outer(starts.astype(np.float32), frequencies)))
        offsets = (cfo * random.choice([-1, 1], frames) + random.uniform(-5e-4, 5e-4, frames)).astype("f4")
        turns = np.outer(offsets, times) + random.random((frames, 1), np.float32)
        return delayed * phasors(turns) * float(np.sqrt(10 ** (level_db / 10) / energy))

    starts = (lead + random.uniform(10, GAP_SYMBOLS / 2, frames)) * symbol
    stream = arrive(0, starts, snr_db)
    if ratio_db is not None:
        stream += arrive(
            DISTINCT_FRAMES,
            starts - random.uniform(0 if lead else -1, lead + 1, frames) * symbol,
            snr_db - ratio_db,
        )
    noise = random.standard_normal(2 * stream.size + 4096, np.float32).view(np.complex64) * 0.5**0.5
    noise[: stream.size] += stream.ravel()
    return noise


def phasors(turns: NDArray[np.float32]) -> Samples:
    return np.stack((np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)), -1).view(np.complex64)[..., 0]


def delivered(modem: Contender, stream: Samples) -> int:
    return sum(name < DISTINCT_FRAMES for name in modem.receive(stream))


def frames_per_second(modems: list[Contender]) -> dict[Contender, float]:
    """Medians. The modems take turns, so that a change in the machine's speed affects all alike."""
    streams = {modem: make_stream(modem, 500, 20) for modem in modems}
    rates: dict[Contender, list[float]] = {modem: [] for modem in modems}
    for _ in range(SPEED_ROUNDS):
        for modem, stream in streams.items():
            began = time.process_time()
            rates[modem].append(delivered(modem, stream) / (time.process_time() - began))
    return {modem: float(np.median(own)) for modem, own in rates.items()}


def frame_symbols(modem: Contender) -> float:
    """The filter's tails included."""
    return len(modem.burst(0)) / modem.samples_per_symbol


def boundary(passes: Callable[[float], bool], bad: float, good: float, steps: int) -> float:
    """Bisect to the least favourable value that passes; NaN if even `good` fails."""
    passed = False
    for _ in range(steps):
        middle = (bad + good) / 2
        if passes(middle):
            good, passed = middle, True
        else:
            bad = middle
    return good if passed or passes(good) else float("nan")


def measure(
    uncoded: Contender, coded: Contender, wide: Contender, speeds: dict[Contender, float]
) -> list[float]:
    def share(modem: Contender, frames: int, *channel: float, **overlap: float) -> float:
        return delivered(modem, make_stream(modem, frames, *channel, **overlap)) / frames  # type: ignore[arg-type]

    symbols = np.array([frame_symbols(uncoded), frame_symbols(coded)])
    frames = np.array([speeds[uncoded], speeds[coded]])
    return [
        *symbols,
        *frames,
        *symbols * frames,
        boundary(lambda snr_db: share(uncoded, 1500, snr_db) >= 0.99, 11.0, 14.2, 5),
        boundary(lambda snr_db: share(coded, 1000, snr_db) >= 0.99, 3.0, 9.4, 5),
        boundary(lambda cfo: share(wide, 100, 20, cfo) >= 0.99, 0.16, 0.0, 5),
        boundary(lambda ratio_db: share(coded, 200, 35, ratio_db=ratio_db) >= 0.9, 0.0, 16.0, 5),
        share(coded, 500, 35, ratio_db=12, lead=HEAD_START_SYMBOLS),
    ]


ROWS = (
    ("Symbols a frame, uncoded", ".0f"),
    ("Symbols a frame, rate 1/2", ".0f"),
    ("Frames a second, uncoded", ".0f"),
    ("Frames a second, rate 1/2", ".0f"),
    ("Symbols a second, uncoded", ".0f"),
    ("Symbols a second, rate 1/2", ".0f"),
    ("Es/N0 for 1% errors, uncoded (dB)", ".1f"),
    ("Es/N0 for 1% errors, rate 1/2 (dB)", ".1f"),
    ("Carrier offset acquired (max_cfo 0.12)", ".3f"),
    ("Power ratio for 90% capture (dB)", ".1f"),
    ("Capture at 12 dB, weaker first", ".3f"),
)


def compare() -> None:
    with tempfile.TemporaryDirectory() as folder:
        library = build_peer(Path(folder))
        own = Ours(False), Ours(True)
        peers = [Liquid(library, False), Liquid(library, True)] if library else []
        speeds = frames_per_second([*own, *peers])
        ours = measure(*own, Ours(False, 0.12), speeds)
        theirs = measure(*peers, peers[0], speeds) if peers else [float("nan")] * len(ROWS)
    print(f"{'':40}{'testbed':>9}{'liquid':>9}")
    for (title, style), one, other in zip(ROWS, ours, theirs, strict=True):
        ratio = f"   {one / other:.1f} times" if "a second" in title else ""
        print(f"{title:40}{one:9{style}}{other:9{style}}{ratio}")
    print(DIFFERENCES)


def default_slots() -> None:
    modem = Modem()
    transmitter, receiver = Transmitter(modem), Receiver(modem, white_noise=True)
    air = LoopbackAir(LoopbackRadio(), modem, ["a", "b"], 1, 1, 1, 0)
    receiver.measure_noise(air.noise().astype(np.float32).view(np.complex64))
    for senders, slots in ((0, NOISE_SLOTS), (1, 3000), (2, 3000)):
        began, packets, collisions = time.process_time(), 0, 0
        for slot in range(slots):
            mixed = air.mix([(node, transmitter.burst(node, slot)) for node in range(senders)])
            heard = receiver.receive(mixed.astype(np.float32).view(np.complex64))
            packets += len(heard.packets)
            collisions += heard.outcomes[0] == COLLISION
        cost_us = (time.process_time() - began) / slots * 1e6
        print(
            f"{senders} senders, {slots} slots: {packets} packets, {collisions} collisions, "
            f"{cost_us:.0f} us a slot to send, mix and receive"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        compare()
        default_slots()
