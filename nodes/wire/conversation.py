"""In-order, exactly-once delivery between two peers. No sockets and no clock: the caller brings both.

ZeroMQ loses the messages in flight when TCP reconnects. So each message is numbered and kept until it is
acknowledged, and one that comes late or twice is dropped. A heartbeat is an envelope with no body.
"""

from collections import deque

from nodes.wire.codec import Envelope, encode
from nodes.wire.messages import Message, Stop

HEARTBEAT_S = 0.25
RESEND_S = 1.0
#: A large message gets the time that a link this slow would need, before it is sent again.
_SLOW_BYTES_A_SECOND = 1e6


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
        # Stop needs no turn: it ends the conversation, and may come from a side that knows of none.
        return body if sequence == 0 and isinstance(body, Stop) else None

    def tick(self, now: float) -> list[bytes]:
        """A heartbeat, after any frames that are overdue for an acknowledgement."""
        frames = []
        if self._unacknowledged:
            patience_s = RESEND_S + len(self._unacknowledged[0][1]) / _SLOW_BYTES_A_SECOND
            if now - self._waiting_since >= patience_s:
                frames = [frame for _, frame in self._unacknowledged]
                self._waiting_since = now
        return [*frames, encode(0, self._received, None)]

    @property
    def settled(self) -> bool:
        """Whether the peer has acknowledged everything."""
        return not self._unacknowledged
