"""A station keeps to its operator's limits, and its watchdog acts when the station cannot."""

import socket
import subprocess

import msgspec
import pytest

import testbed
from nodes.errors import InputError, RunError
from nodes.mac.agent import GroupSpec, Network
from nodes.radios.pluto.device import Pluto
from nodes.radios.streaming.station import StreamingStation
from nodes.radios.streaming.watchdog import Watchdog
from nodes.runtime.host import StationHost
from nodes.runtime.policy import Policy
from nodes.wire.messages import Setup
from nodes.wire.streaming import Sound, Tuning

NETWORK = Network((GroupSpec("a", "q-aloha", {"q": 1}),))
LIMITS = {"frequencies_hz": ((902e6, 928e6),), "max_tx_gain_db": -20}


def setup_for(uri):
    radio = msgspec.structs.asdict(Tuning("pluto", uri, 915e6, 1e6, 25, None, -20, 40, 6, 24, False))
    return Setup("stations", [0], NETWORK, 1, 1, False, radio, {}, 8.0)


def test_a_later_message_cannot_raise_the_gain(emulate):
    emulator, _ = emulate([])
    station = StreamingStation(setup_for(emulator.uris["ap"]), Policy(**LIMITS), StationHost(NETWORK, [0]))
    try:
        for gain_db in (-19.0, float("nan")):
            with pytest.raises(RunError, match="refused a gain"):
                station.handle(Sound(0, gain_db, 0.5, 0.0))
        assert "LO" not in emulator.emissions().get("ap", [])
        station.handle(Sound(0, -20.0, 0.5, 0.0))
        assert "LO" in emulator.emissions()["ap"]
    finally:
        station.close()
    assert emulator.emissions() == {}


def test_the_watchdog_silences_a_frozen_station_and_tells_it_so(emulate, eventually):
    emulator, _ = emulate([])
    pluto = Pluto(emulator.uris["ap"])
    pluto.take_over()
    pluto.key_up(-30)
    assert emulator.emissions() == {"ap": ["LO"]}
    watchdog = Watchdog(pluto.uri)
    try:
        eventually(lambda: emulator.emissions() == {})
        assert watchdog.beat()
    finally:
        watchdog.close(silent=True)


@pytest.mark.slow
def test_a_node_started_by_hand_refuses_one_run_and_serves_the_next(emulate, eventually, testbed_command):
    emulator, radio = emulate(["a"])
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    scenario = {
        "slots": 5,
        "radio": radio | {"frequency": 915e6},
        "nodes": [{"name": "a", "mac": "q-aloha", "q": 1}],
        "coordinator": {"listen": address, "external": ["a"]},
    }
    limits = ["--uri", emulator.uris["a"], "--band", "ism-915", "--max-tx-gain=-20"]
    with subprocess.Popen([*testbed_command, "node", "a", "--connect", address, *limits]) as node:
        try:
            with pytest.raises(InputError, match="above this node's limit"):
                testbed.run(scenario, store=False, theory=False)
            assert emulator.arrivals() == []
            run = testbed.run(scenario, {"radio.tx_gain_db": -20}, store=False, theory=False)
            assert run.summary["throughput"] == 1
            eventually(lambda: emulator.emissions() == {})
        finally:
            node.terminate()
