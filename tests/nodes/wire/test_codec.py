import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nodes.mac.agent import GroupSpec, Network
from nodes.wire import codec, streaming
from nodes.wire import messages as m
from nodes.wire.bundle import Bundle

STEP = m.Step(1, 7, m.Broadcast([1], [False], [0], []), {0: 64})
REPORT = m.Acted(1, 7, [m.Packet(birth=7, slot=7)], traces=[(0, [0.5])], bursts=[bytes(16)])
NETWORK = Network((GroupSpec("a", "q-aloha", {"q": 0.2}, files={"weights": b"\0"}),))
MESSAGES = [
    None,
    m.Hello("stations", ["José"]),
    m.Setup("stations", [0], NETWORK, 1, 1, False, {"kind": "loopback"}, {}, 8.0),
    m.Ready({"serial": "1"}),
    m.Stop("over", True),
    STEP,
    REPORT,
    Bundle([STEP, REPORT]),
    m.Heard([1], [False], [m.HeardPacket(0, 0)], [3.0]),
    streaming.Transmit(1, STEP, 0, 100, 0.0, 0.1, 0.0),
    streaming.Transmitted(1, REPORT, "late"),
]
FRAMES = [codec.encode(3, 2, message) for message in MESSAGES]
# The starts of MessagePack's longest arrays, maps and strings, and of its extension types.
SCRAPS = st.binary(max_size=5) | st.sampled_from(
    [bytes([kind]) + b"\xff" * 4 for kind in (0xDD, 0xDF, 0xDB, 0xC6, 0xC9, 0xD6, 0xD7, 0xCF)]
)


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_round_trip(message):
    assert codec.decode(codec.encode(3, 2, message)) == (3, 2, message)


def test_another_version_is_named():
    with pytest.raises(codec.VersionError, match=f"version 9 and this side {codec.VERSION}"):
        codec.decode(codec.MAGIC + b"\x09" + FRAMES[1][4:])


def test_every_cut_frame_is_refused():
    for frame in FRAMES:
        for length in range(len(frame)):
            with pytest.raises(codec.WireError):
                codec.decode(frame[:length])


@pytest.mark.parametrize(
    "details", [b"\x91" * 200_000, b"\xdd\xff\xff\xff\xff", b"\xdf\xff\xff\xff\xff"], ids=len
)
def test_endless_nesting_and_lengths_are_refused(details):
    start = msgspec.msgpack.encode((1, 0, ["Ready", {"a": None}]))[:-1]
    with pytest.raises(codec.WireError):
        codec.decode(codec.HEADER + start + details)


@pytest.mark.parametrize("content", [lambda: bytes(codec.MAX_FRAME_BYTES), lambda: 2**64, lambda: "\ud800"])
def test_what_cannot_be_sent_is_refused(content):
    with pytest.raises(codec.WireError):
        codec.encode(1, 0, m.Ready({"a": content()}))


@settings(
    max_examples=1000, derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
@given(
    st.sampled_from(FRAMES),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 5), SCRAPS), min_size=1, max_size=3),
)
def test_a_damaged_frame_is_refused_or_well_typed(frame, edits):
    for position, removed, scrap in edits:
        start = position % (len(frame) + 1)
        frame = frame[:start] + scrap + frame[start + removed :]
    try:
        sequence, ack, body = codec.decode(frame)
    except codec.WireError:
        return
    assert type(sequence) is type(ack) is int
    assert body is None or isinstance(body, m.Message)
