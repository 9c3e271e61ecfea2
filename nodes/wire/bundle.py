"""Several slots' messages in one frame. `Client` and `Server` unpack it, so their callers never get one."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from nodes.wire.messages import Acted, Heard, Listen, Message, Step

Bundled = Step | Acted | Listen | Heard


class Bundle(Message):
    messages: Annotated[list[Bundled], msgspec.Meta(min_length=1)]


def bundle(messages: Sequence[Bundled]) -> Message:
    return messages[0] if len(messages) == 1 else Bundle(list(messages))


def unbundle(message: Message) -> Sequence[Message]:
    return message.messages if isinstance(message, Bundle) else (message,)
