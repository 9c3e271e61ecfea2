"""In-order, exactly-once delivery between two peers. No sockets and no clock: the caller brings both.

ZeroMQ loses the messages in flight when TCP reconnects. So each message is numbered and kept until it is
acknowledged, and one that comes late or twice is dropped. A heartbeat is an envelope with no body.
"""

from collections import deque

from nodes.wire.codec import Envelope, encode
from nodes.wire.messages import Message

HEARTBEAT_S = 0.25
RESEND_S = 1.0


class Conversation:
    def __init__(self, now: float) -> None:
        self.last_heard = now
        self._sent = 0
        self._received = 0
        self._unacknowledged: deque[tuple[int, bytes]] = deque()
        self._resend_at = now

    def wrap(self, message: Message, now: float) -> bytes:
        """The frame for the next message."""
        frame = encode(self._sent + 1, self._received, message)
        self._sent += 1
        if not self._unacknowledged:
            self._resend_at = now + RESEND_S
        self._unacknowledged.append((self._sent, frame))
        return frame

    def accept(self, envelope: Envelope, now: float) -> Message | None:
        """The envelope's message, if it is the next in order."""
        sequence, ack, body = envelope
        self.last_heard = now
        while self._unacknowledged and self._unacknowledged[0][0] <= ack:
            self._unacknowledged.popleft()
            self._resend_at = now + RESEND_S
        if sequence == self._received + 1:
            self._received = sequence
        elif sequence != 0:
            return None
        return body

    def tick(self, now: float) -> list[bytes]:
        """A heartbeat, after any frames that are overdue for an acknowledgement."""
        frames = []
        if self._unacknowledged and now >= self._resend_at:
            frames = [frame for _, frame in self._unacknowledged]
            self._resend_at = now + RESEND_S
        return [*frames, encode(0, self._received, None)]

    @property
    def settled(self) -> bool:
        """Whether the peer has acknowledged everything."""
        return not self._unacknowledged
