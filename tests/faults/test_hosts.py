"""Nodes that are started by hand, on this host and in network namespaces of their own."""

import contextlib
import os
import shutil
import subprocess
import time
import uuid
from pathlib import Path

import pytest

import testbed

EVERYONE = ["ap", "a", "b"]


def local_record(slots):
    return testbed.run("lab.yaml", {"coordinator": {}}, slots=slots, out="local", theory=False).record


def test_nodes_outlive_a_coordinator_and_serve_the_next_run(lab):
    lab.scenario({"listen": lab.address, "external": EVERYONE})
    nodes = [lab.node("ap"), lab.node("a", "b")]
    first = lab.run()
    assert lab.goes_on(first)
    first.kill()
    first.wait()
    lab.run("--slots", 300).expect_exit(0)
    assert lab.read().record.equals(local_record(300))
    for node in nodes:
        lab.wait_until(lambda node=node: "the run ended" in node.log, "the end of the run")
        node.terminate()
        node.expect_exit(0)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a", "--connect", "nowhere"], "is not an address"),
        (["a", "--connect", "127.0.0.1:0"], "own address and port"),
        (["ap", "a"], "a process of its own"),
        (["a", "--keys", "absent"], "testbed keys"),
        (["a", "--allow-agent", "own.py"], "names no class"),
        (["a", "--band", "928MHz:902MHz"], "band '928MHz:902MHz'"),
        (["a", "--max-tx-gain", "nan"], "gain"),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_an_operators_mistake_exits_2_at_once(lab, arguments, words):
    lab.start("node", "--connect", lab.address, *arguments).expect_exit(2, words)


@pytest.mark.slow
def test_names_beyond_ascii_run_on_a_host_with_an_ascii_locale(cli):
    Path("my lab").mkdir()
    Path("my lab/s.yaml").write_text(
        "name: Größe\nnodes: [{name: 节点, mac: q-aloha, q: 1}]", encoding="utf-16"
    )
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    cli("run", "my lab/s.yaml", "--slots", 20, env=os.environ | locale)
    [folder] = Path("runs").iterdir()
    assert testbed.load_run(folder).names == ["节点"]


@pytest.mark.parametrize("reaction", ["return 0", "raise SystemError"])
def test_a_node_ends_on_sigterm_even_if_the_exception_is_lost(lab, reaction):
    """Numba does the second when the signal lands in one of the receiver's kernels."""
    Path("deaf.py").write_text(
        "import signal\nfrom nodes.mac.agent import Agent\n"
        "class Deaf(Agent):\n"
        "    def setup(self, context):\n"
        "        try:\n"
        "            signal.raise_signal(signal.SIGTERM)\n"
        "        except BaseException:\n"
        f"            {reaction}\n"
    )
    lab.scenario(
        {"listen": lab.address, "external": ["ap", "a"]}, nodes=[{"name": "a", "mac": "deaf.py:Deaf"}]
    )
    node, coordinator = lab.node("a", "--allow-agent", "deaf.py:Deaf"), lab.run()
    node.expect_exit(0)
    lab.wait_until(lambda: "station a was stopped on its host" in coordinator.log, "the node's goodbye")


def test_a_node_that_finds_no_coordinator_exits_1(lab):
    lab.node("a", "--once", "--wait", 0.5).expect_exit(1, f"no coordinator answered at {lab.address}")


class Network:
    """Hosts on a switch, each in a namespace with no route out."""

    ADDRESSES = (("coordinator", "10.99.0.1"), ("stations", "10.99.0.2"), ("ap", "10.99.0.3"))

    def __init__(self, cleanup):
        self._stem = f"testbed-{uuid.uuid4().hex[:8]}-"
        for host in ("switch", *dict(self.ADDRESSES)):
            subprocess.run(["ip", "netns", "add", self._stem + host], check=True, capture_output=True)
            cleanup.callback(subprocess.run, ["ip", "netns", "delete", self._stem + host], check=True)
        self._ip("switch", "link add name lan up type bridge")
        for host, address in self.ADDRESSES:
            self._ip(
                "switch",
                f"link add name to-{host} up master lan type veth peer name eth0 netns {self._stem}{host}",
            )
            self._ip(host, f"address add {address}/24 dev eth0")
            self._ip(host, "link set dev eth0 up")
            self._ip(host, "link set dev lo up")

    def _ip(self, host, command):
        subprocess.run(["ip", "-netns", self._stem + host, *command.split()], check=True, capture_output=True)

    def on(self, host):
        return ["ip", "netns", "exec", self._stem + host]

    @contextlib.contextmanager
    def cut_off(self, host):
        """Packets vanish at the switch. No link goes down, so no host is told."""
        self._ip("switch", f"link set dev to-{host} nomaster")
        yield
        self._ip("switch", f"link set dev to-{host} master lan")


@pytest.fixture
def network(lab, cli):
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    with contextlib.ExitStack() as cleanup:
        try:
            network = Network(cleanup)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make network namespaces: {error.stderr.decode().strip()}")
        cli("keys", "stations", "ap")
        lab.address = "tcp://10.99.0.1:5555"
        yield network


def start_hosts(lab, network, *arguments):
    return [
        lab.node(*names, "--keys", f"keys/{host}", *arguments, prefix=network.on(host))
        for host, names in (("ap", ["ap"]), ("stations", ["a"]), ("stations", ["b"]))
    ]


def remote(lab, **settings):
    return {"listen": lab.address, "keys": "keys/coordinator", "external": EVERYONE, **settings}


@pytest.mark.slow
def test_a_run_over_curve_survives_a_partition_and_gives_the_local_record(lab, network, cli):
    lab.scenario(remote(lab, timeout=30), {"hold_at": 500}, slots=2000)
    coordinator = lab.run(prefix=network.on("coordinator"))

    cli("keys", "stranger", "--out", "other")
    shutil.copy("keys/ap/coordinator.key", "other/stranger")
    stranger = lab.node("a", "--once", "--keys", "other/stranger", prefix=network.on("stations"))
    stranger.expect_exit(2, "does not allow this node's key")
    lab.node("a", "--once", prefix=network.on("stations")).expect_exit(2, "needs --keys")

    nodes = start_hosts(lab, network, "--once")
    lab.wait_until(lambda: lab.progress("a") > 500, "slot 500")
    with network.cut_off("coordinator"):
        Path("go").touch()  # the slot's report is sent into the partition
        time.sleep(3)
        assert lab.progress("a") == 501
    for command in (coordinator, *nodes):
        command.expect_exit(0)
    run = lab.read()
    assert run.summary["complete"] and not run.summary["gaps"]
    assert run.record.equals(local_record(2000))


@pytest.mark.slow
def test_a_host_that_is_cut_off_for_long_rejoins_by_itself(lab, network):
    lab.scenario(remote(lab, timeout=2, on_fault="continue"))
    coordinator = lab.run(prefix=network.on("coordinator"))
    _, *stations = start_hosts(lab, network)
    assert lab.goes_on(coordinator)
    with network.cut_off("stations"):
        lab.wait_until(
            lambda: all(f"station {name} has been silent" in coordinator.log for name in "ab"), "news"
        )
        lab.wait_until(lambda: all("has been silent" in node.log for node in stations), "the nodes to notice")
    assert lab.goes_on(coordinator)
    coordinator.terminate()
    coordinator.expect_exit(1)
    assert lab.read().summary["gaps"]
