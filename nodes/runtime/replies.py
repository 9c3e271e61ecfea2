"""A node's replies: those that its stations give on any radio, and else the radio's own."""

import warnings
from collections.abc import Iterable, Iterator

from nodes.runtime.host import AgentError, StationHost
from nodes.runtime.service import Service
from nodes.wire.codec import one_line
from nodes.wire.hosting import AskMetrics, Conclude, OwnMetrics, PlayAgain, Replayed, Uncollected
from nodes.wire.messages import Artifact, Collect, Collected, Message

_PIECE_BYTES = 2**20


def replies(message: Message, service: Service, host: StationHost) -> Iterable[Message]:
    if isinstance(message, Collect):
        return _files(host)
    if isinstance(message, AskMetrics):
        with warnings.catch_warnings(record=True, action="default") as caught:
            rows = [(*place, numbers) for place, numbers in host.metrics().items()]
        return [OwnMetrics(rows, tuple(one_line(str(each.message)) for each in caught))]
    if isinstance(message, PlayAgain):
        return [Replayed(host.replay(message.slots))]
    if isinstance(message, Conclude):
        host.conclude(message.slot, message.broadcasts)
        return ()
    return service.handle(message)


def _files(host: StationHost) -> Iterator[Message]:
    try:
        files = host.artifacts()
    except AgentError as error:
        yield Uncollected(one_line(str(error)))
        return
    for name, content in files.items():
        for start in range(0, len(content) or 1, _PIECE_BYTES):
            yield Artifact(name, content[start : start + _PIECE_BYTES])
    yield Collected()
