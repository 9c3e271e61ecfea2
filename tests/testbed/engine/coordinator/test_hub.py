"""The coordinator's side of the wire, against scripted nodes on 127.0.0.1."""

import contextlib
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import zmq

from nodes.errors import InputError, RunError
from nodes.runtime.node import Node
from nodes.wire import codec
from nodes.wire import messages as m
from nodes.wire.client import Client
from nodes.wire.hosting import Compiling
from nodes.wire.security import load_node_keys
from testbed.engine.coordinator.assignments import Assignments
from testbed.engine.coordinator.hub import Hub, Lost
from testbed.engine.coordinator.keys import make_keys
from testbed.engine.coordinator.server import Server
from testbed.scenario.load import load_scenario

pytestmark = pytest.mark.timeout(120)


def eventually(attempt):
    while not (result := attempt()):
        pass
    return result


def scenario(**coordinator):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        listen = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    return load_scenario(
        {
            "nodes": [{"name": "a", "mac": "q-aloha", "q": 0.5, "count": 2, "trace": "q"}],
            "coordinator": {"listen": listen, "external": ["ap", "a"], "timeout": 100} | coordinator,
        }
    )


@pytest.fixture
def keep():
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture
def hello(keep):
    def connect(address, role, *names, keys=None):
        client = keep(Client(address, keys))
        eventually(lambda: client.wait_for_handshake(0.1))
        client.send(m.Hello(role, list(names)))
        return client

    return connect


def answer(client, hub=None):
    def attempt():
        if hub:
            hub.receive(0)
        return client.receive(0.02)

    return eventually(attempt)


@pytest.fixture
def start(keep, hello):
    """A hub, and the client that hosts its stations."""

    def start_hub(loaded):
        with ThreadPoolExecutor(1) as pool:
            hub = pool.submit(Hub, loaded, lambda *_: {})
            clients = [hello(loaded.coordinator.listen, *part) for part in (["ap"], ["stations", "a"])]
            for client in clients:
                assert isinstance(answer(client), m.Setup)
                client.send(m.Ready())
            return keep(hub.result()), clients[1]

    return start_hub


@pytest.fixture
def server(keep):
    return keep(Server("tcp://127.0.0.1:0", None))


@pytest.fixture
def raw():
    """Bare DEALER sockets, to send what a Client never would."""
    context = zmq.Context()
    sockets = []

    def connect(address, keys=None):
        sockets.append(dealer := context.socket(zmq.DEALER))
        if keys:
            dealer.curve_publickey, dealer.curve_secretkey = keys.public.encode(), keys.secret.encode()
            dealer.curve_serverkey = keys.coordinator.encode()
        dealer.connect(address)
        return dealer

    yield connect
    context.destroy(linger=0)


HELLO = codec.encode(1, 0, m.Hello("ap", []))


def test_late_duplicate_and_malformed_messages_do_no_harm(server, raw):
    dealer = raw(server.address)
    second, third, last = (codec.encode(n, 0, m.Acted(0, n, [])) for n in (2, 3, 4))
    for frame in (b"", b"GET /", HELLO[:-2], HELLO, HELLO, third, second, second, third, HELLO, second):
        dealer.send(frame)
    dealer.send_multipart([codec.encode(4, 0, m.Collected()), b"more"])
    dealer.send(last)
    heard = [eventually(lambda: server.receive(0.05)) for _ in range(4)]
    assert [message for _, message in heard] == [m.Hello("ap", []), *(m.Acted(0, n, []) for n in (2, 3, 4))]
    assert len({peer for peer, _ in heard}) == 1


def test_a_late_hello_does_not_bring_a_dismissed_peer_back(server, raw):
    dealer = raw(server.address)
    dealer.send(HELLO)
    server.dismiss(eventually(lambda: server.receive(0.05))[0], "enough")
    dealer.send(HELLO)
    for _ in range(2):
        assert eventually(lambda: codec.decode(dealer.recv())[2]) == m.Stop("enough")
    assert server.receive(0) is None


def test_a_message_over_the_limit_cuts_its_connection_alone(server, raw):
    dealer = raw(server.address)
    cut = dealer.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    dealer.send(bytes(codec.MAX_FRAME_BYTES + 1), copy=False)
    cut.recv_multipart()
    raw(server.address).send(HELLO)
    assert eventually(lambda: server.receive(0.05))[1] == m.Hello("ap", [])


def test_another_protocol_version_is_told_so(server, raw, caplog):
    dealer = raw(server.address)
    dealer.send(codec.MAGIC + b"\x01" + HELLO[4:])
    assert "install the same release" in codec.decode(dealer.recv())[2].reason
    assert "protocol version 1" in caplog.text
    assert server.receive(0) is None


def test_strangers_get_nothing_and_are_told_why(keep, raw, hello, caplog):
    make_keys(Path("lab"), ["listed", "revoked"])
    make_keys(Path("other"), ["foreign"])
    Path("lab/coordinator/allowed/revoked.key").unlink()
    server = keep(Server("tcp://127.0.0.1:0", "lab/coordinator"))
    strangers = {
        None: "wants keys",
        load_node_keys(Path("lab/revoked")): "does not allow this node's key",
        load_node_keys(Path("other/foreign")): "has other keys",
    }
    dealers = [raw(server.address, keys) for keys in strangers]
    for dealer in dealers:
        with contextlib.suppress(zmq.Again):
            dealer.send(HELLO, zmq.DONTWAIT)
    for keys, words in strangers.items():
        with pytest.raises(InputError, match=words):
            Node(server.address, "ap", keys=keys).serve_once()
    hello(server.address, "stations", "a", keys=load_node_keys(Path("lab/listed")))
    assert eventually(lambda: server.receive(0.05))[1] == m.Hello("stations", ["a"])
    assert server.receive(0) is None
    assert not any(dealer.poll(0) for dealer in dealers)
    assert caplog.text.count("refused a node whose key") == 1


def test_a_node_with_keys_does_not_obey_a_coordinator_without(server):
    make_keys(Path("lab"), ["host"])
    shutil.rmtree("lab/coordinator")
    with pytest.raises(InputError, match=r"set coordinator\.keys"):
        Node(server.address, "ap", keys=load_node_keys(Path("lab/host"))).serve_once()


def test_a_port_in_use_is_bad_input(server):
    with pytest.raises(InputError, match="choose another port"):
        Server(server.address, None)


def test_those_who_do_not_join_are_named():
    with pytest.raises(RunError, match="the access point and a-0, a-1 did not join within 1 s"):
        Hub(scenario(join_timeout=1), lambda *_: {})


def test_a_node_that_compiles_is_waited_for(keep, hello, caplog):
    caplog.set_level("INFO", "testbed")
    loaded = scenario(join_timeout=2)
    with ThreadPoolExecutor(1) as pool:
        hub = pool.submit(Hub, loaded, lambda *_: {})
        ap, stations = (hello(loaded.coordinator.listen, *part) for part in (["ap"], ["stations", "a"]))
        ap.send(Compiling(True))
        stations.send(m.Ready())
        time.sleep(3)
        ap.send(Compiling(False))
        ap.send(m.Ready())
        assert keep(hub.result()).ap
    assert caplog.text.count("the access point is compiling") == 1


def test_a_station_is_assigned_only_once(start, hello):
    loaded = scenario()
    hub, _ = start(loaded)
    again = answer(hello(loaded.coordinator.listen, "stations", "a-1"), hub)
    assert again.retry and "in the run already" in again.reason
    unknown = answer(hello(loaded.coordinator.listen, "stations", "b"), hub)
    assert not unknown.retry and "no node named 'b'" in unknown.reason
    assert [peer.nodes for peer in hub.stations] == [[0, 1]]


def test_an_external_node_cannot_host_what_the_coordinator_starts():
    assignments = Assignments(scenario(external="a-0"))
    assert assignments.local(2) == [[], [1]]
    assert assignments.refusal(m.Hello("stations", ["a-0"])) is None
    for stray in (m.Hello("stations", ["a"]), m.Hello("stations", ["a-0", "a-1"]), m.Hello("ap", [])):
        assert "list it in coordinator.external" in assignments.refusal(stray)
    assert assignments.refusal(m.Hello("stations", []))


@pytest.mark.parametrize(
    "message",
    [
        m.Acted(0, 0, [m.Packet(7)]),
        m.Acted(0, 0, [m.Packet()], bursts=[b"odd"]),
        m.Acted(0, 0, [], queued=2**40),
        m.Acted(0, 0, [], traces=[(0, [1.0, 2.0])]),
        m.Heard([1, 1], [False, False], []),
        m.Heard([9], [False], []),
        m.Ready({"serial": b"not text"}),
    ],
)
def test_an_impossible_answer_does_not_fit(message):
    assignments = Assignments(scenario())
    assert assignments.fits(m.Acted(0, 0, [], traces=[(0, [1.0])]), [0, 1])
    assert assignments.fits(m.Heard([1], [False], [m.HeardPacket(0, 0)]), [])
    assert not assignments.fits(message, [0, 1])


def test_a_peer_with_an_impossible_answer_is_lost(start):
    hub, client = start(scenario(on_fault="continue"))
    client.send(m.Acted(0, 0, [m.Packet(7)]))
    assert eventually(lambda: hub.receive(0.05))[1] == Lost(
        "sent a message (Acted) that does not fit the scenario"
    )
    assert (hub.stations, hub.missing) == ([], [0, 1])


def test_a_peer_that_falls_silent_stops_the_run(start):
    hub, client = start(scenario(timeout=2))
    client.close()
    with pytest.raises(RunError, match="has been silent for 2 s"):
        eventually(lambda: hub.receive(0.05))


def test_time_spent_suspended_is_not_held_against_the_other_side(server):
    with server.lock:
        before = server.clock_s
        time.sleep(1.5)
        server.pump(0)
        assert 0 < server.clock_s - before <= 0.5


def test_files_come_in_pieces_and_nodes_hear_why_a_run_ends(start):
    hub, client = start(scenario())
    for message in (m.Artifact("x", b"ab"), m.Artifact("x", b"c"), m.Artifact("y", b""), m.Collected()):
        client.send(message)
    assert hub.artifacts() == {"x": b"abc", "y": b""}
    assert answer(client) == m.Collect()
    with contextlib.suppress(OSError), contextlib.closing(hub):
        raise OSError("the disk is full")
    assert answer(client) == m.Stop("the disk is full")


def test_the_coordinator_does_not_hang_up_on_a_node_that_has_yet_to_read_its_stop(keep, hello, monkeypatch):
    monkeypatch.setattr("testbed.engine.coordinator.server._LEAVE_TIMEOUT_S", 100.0)
    server = keep(Server("tcp://127.0.0.1:0", None))
    client = hello(server.address, "ap")
    peer, _ = eventually(lambda: server.receive(0.02))
    with ThreadPoolExecutor(1) as pool:
        dismissal = pool.submit(server.dismiss_and_wait, [peer], "")
        assert answer(client) == m.Stop()
        assert not dismissal.done()
        client.send(m.Leave("was told to stop"))
        dismissal.result(timeout=60)
