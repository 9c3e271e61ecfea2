"""Between a packet and its QPSK symbols: header, CRC-32, whitening, code, puncturing and interleaving."""

import hashlib
import math
import struct
import zlib
from operator import xor

import numpy as np
from numpy.typing import NDArray

from nodes.phy.settings import Modem

PREAMBLE_SYMBOLS = 32
#: Node ids from here up belong to no station.
FIRST_RESERVED_NODE = 65520
VIRTUAL_NODE = 65535
SEQUENCES = 1 << 16

HEADER = struct.Struct(">HH")
CRC_BYTES = 4
#: The constraint-length 7 code (133, 171). Bit d of a generator taps the input d steps back.
GENERATORS = (0o155, 0o117)
TAIL_BITS = 6
#: Which of the outputs A0 B0 A1 B1 ... are sent.
PUNCTURING = {"conv-1/2": (1, 1), "conv-2/3": (1, 1, 1, 0), "conv-3/4": (1, 1, 1, 0, 0, 1)}
_RAILS = np.array([math.sqrt(0.5), -math.sqrt(0.5)], np.float32)
#: (256, 8): for each byte, the I or Q of each of its bits.
_RAILS_OF_BYTE = _RAILS[np.unpackbits(np.arange(256, dtype=np.uint8)).reshape(256, 8)]


def noise_bytes(label: bytes, count: int) -> bytes:
    """Pseudorandom bytes that are the same on every host and with every NumPy."""
    return hashlib.shake_128(label).digest(count)


def qpsk(bits: NDArray[np.uint8]) -> NDArray[np.complex64]:
    """Unit-power symbols from pairs of bits; a 0 gives a positive I or Q."""
    return _RAILS.take(bits).view(np.complex64)


def noise_symbols(label: bytes, count: int) -> NDArray[np.complex64]:
    return qpsk(np.frombuffer(noise_bytes(label, 2 * count), np.uint8) % np.uint8(2))


PREAMBLE = noise_symbols(b"preamble 0", PREAMBLE_SYMBOLS)
_PREAMBLE_BYTES = np.packbits(PREAMBLE.view(np.float32) < 0).tobytes()
_HEADER_MASK = noise_bytes(b"whitening", HEADER.size)


def _whiten(frame: bytes, header: bytes) -> bytes:
    """XOR with the whitening sequence, which is its own inverse. `header` is the frame's own, unwhitened."""
    mask = _HEADER_MASK + noise_bytes(b"whitening" + header, len(frame) - HEADER.size)
    return (int.from_bytes(frame) ^ int.from_bytes(mask)).to_bytes(len(frame))


class Framing:
    """A frame is node, sequence, payload and CRC.

    The header seeds the whitening of the rest, so two stations send different symbols even for the same
    payload. The CRC also covers the channel's number, so a packet's image in another sub-band fails it.
    """

    def __init__(self, modem: Modem) -> None:
        self.payload_bytes = modem.payload_bytes
        self.coded = modem.coding != "none"
        self.frame_bits = 8 * (HEADER.size + modem.payload_bytes + CRC_BYTES)
        self.code_bits = 2 * (self.frame_bits + TAIL_BITS) if self.coded else self.frame_bits
        kept = np.flatnonzero(np.resize(PUNCTURING.get(modem.coding, (1,)), self.code_bits))
        # The interleaver steps through the kept bits by a stride near the square root of their number.
        stride = next(s for s in range(math.isqrt(len(kept)), len(kept)) if math.gcd(s, len(kept)) == 1)
        #: For each bit on the air, its place in the code word. If the bits are odd in number, the first
        #: is sent again to fill the last symbol.
        self.order = kept[np.arange(len(kept) + len(kept) % 2) * stride % len(kept)]
        #: For each bit of the code word, its place on the air. Those in `punctured` have none.
        self.places = np.zeros(self.code_bits, np.intp)
        self.places[self.order] = np.arange(len(self.order))
        self.punctured = np.delete(np.arange(self.code_bits), kept)
        self.symbol_count = PREAMBLE_SYMBOLS + len(self.order) // 2
        #: By bit after the preamble: whether it is the header's, most of which a slot's packets share.
        self.in_header = self.order < 8 * HEADER.size * (2 if self.coded else 1)
        self._delays = [[d for d in range(TAIL_BITS + 1) if g >> d & 1] for g in GENERATORS]
        # `symbols` lays out the preamble, all A outputs and then all B outputs, each padded to whole bytes.
        planar = self.order % 2 * (self.frame_bits + 8) + self.order // 2 if self.coded else self.order
        self._burst_order = np.concatenate((np.arange(2 * PREAMBLE_SYMBOLS), 2 * PREAMBLE_SYMBOLS + planar))

    def pack(self, node: int, sequence: int, channel: int, payload: bytes | None = None) -> bytes:
        if not 0 <= node <= VIRTUAL_NODE:
            raise ValueError(f"node {node} does not fit the header's 16 bits")
        header = HEADER.pack(node, sequence % SEQUENCES)
        if payload is None:
            payload = noise_bytes(b"payload" + header, self.payload_bytes)
        elif len(payload) != self.payload_bytes:
            raise ValueError(f"the payload has {len(payload)} bytes, the modem takes {self.payload_bytes}")
        crc = zlib.crc32(header + payload, channel).to_bytes(CRC_BYTES)
        return _whiten(header + payload + crc, header)

    def unpack(self, frame: bytes, channel: int) -> tuple[int, int, bytes] | None:
        """Node, sequence and payload, or None if the CRC fails."""
        header = bytes(map(xor, frame, _HEADER_MASK))
        plain = _whiten(frame, header)
        if zlib.crc32(plain[:-CRC_BYTES], channel) != int.from_bytes(plain[-CRC_BYTES:]):
            return None
        node, sequence = HEADER.unpack(header)
        return node, sequence, plain[HEADER.size : -CRC_BYTES]

    def symbols(self, frame: bytes) -> NDArray[np.complex64]:
        """The whole burst's symbols, preamble first."""
        if self.coded:
            word, outputs = int.from_bytes(frame) << 8, b""
            for delays in self._delays:
                parity = 0
                for delay in delays:
                    parity ^= word >> delay
                outputs += parity.to_bytes(len(frame) + 1)
            frame = outputs
        rails = _RAILS_OF_BYTE.take(np.frombuffer(_PREAMBLE_BYTES + frame, np.uint8), 0)
        return rails.take(self._burst_order).view(np.complex64)
