"""In-order, exactly-once delivery between two peers, by go-back-N ARQ with cumulative acknowledgements.

ZeroMQ loses the messages in flight when TCP reconnects. So each message is numbered and kept until it is
acknowledged, and one that is out of order or a duplicate is dropped. A heartbeat is an envelope with no body.
There is no I/O here: the caller sends the frames and gives the time.
"""

from collections import deque

from nodes.wire.codec import Envelope, encode
from nodes.wire.messages import Message, Stop

HEARTBEAT_S = 0.25
RETRANSMIT_S = 1.0
#: The retransmission time-out grows by the time that the oldest frame takes at this rate.
_SLOW_BYTES_PER_S = 1e6


class Conversation:
    def __init__(self, now: float) -> None:
        self.last_heard = now
        self._sent = 0
        self._received = 0
        self._unacknowledged: deque[tuple[int, bytes]] = deque()
        self._waiting_since = now

    def wrap(self, message: Message, now: float) -> bytes:
        """The frame for the next message."""
        frame = encode(self._sent + 1, self._received, message)
        self._sent += 1
        if not self._unacknowledged:
            self._waiting_since = now
        self._unacknowledged.append((self._sent, frame))
        return frame

    def accept(self, envelope: Envelope, now: float) -> Message | None:
        """The envelope's message, if it is the next in order."""
        sequence, ack, body = envelope
        self.last_heard = now
        while self._unacknowledged and self._unacknowledged[0][0] <= ack:
            self._unacknowledged.popleft()
            self._waiting_since = now
        if sequence == self._received + 1:
            self._received = sequence
            return body
        # Stop has no sequence number, because its sender may hold no state for this connection.
        return body if sequence == 0 and isinstance(body, Stop) else None

    def tick(self, now: float) -> list[bytes]:
        """The frames to send now: all unacknowledged ones if the oldest has timed out, then a heartbeat."""
        frames = []
        if self._unacknowledged:
            timeout_s = RETRANSMIT_S + len(self._unacknowledged[0][1]) / _SLOW_BYTES_PER_S
            if now - self._waiting_since >= timeout_s:
                frames = [frame for _, frame in self._unacknowledged]
                self._waiting_since = now
        return [*frames, encode(0, self._received, None)]

    @property
    def all_acknowledged(self) -> bool:
        return not self._unacknowledged
