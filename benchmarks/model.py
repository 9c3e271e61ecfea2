"""The model radio against SimPy and plain C, its scaling, and start-up times. Rates are per CPU second."""

import random
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import simpy
from _common import command_seconds

import testbed

NODES, NULL_ACTIONS, SLOTS = 100, 2100, 5_000_000


@dataclass
class Subclass(testbed.MtoaL):
    """A user's class, which is compiled with guards and compared with its plain form."""

    def act(self, turn):
        return super().act(turn)


def ours(nodes: int, slots: int, record: str = "summary", mac: object = "mtoa-l") -> tuple[float, float]:
    """A whole `testbed.run`, with its summary and its run folder."""
    scenario = {
        "slots": slots,
        "radio": {"kind": "model", "compiled": True},
        "record": record,
        "nodes": [{"mac": mac, "count": nodes, "null_actions": NULL_ACTIONS * nodes // NODES}],
    }
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        summary = testbed.run(scenario, out=folder, theory=False).summary
        return slots / (time.process_time() - started), summary["throughput"]


def in_c() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        program = f"{folder}/peer"
        subprocess.run(["cc", "-O2", "-o", program, Path(__file__).with_name("model_peer.c")], check=True)
        rate, throughput = subprocess.check_output([program, *map(str, (NODES, SLOTS, NULL_ACTIONS))]).split()
    return float(rate), float(throughput)


def in_simpy(slots: int = 10_000) -> tuple[float, float]:
    """A process for each node and one for the channel, as SimPy is usually written."""
    environment, rng = simpy.Environment(), random.Random(1)
    sending, delivered = [], []

    def node():
        value = 0.0
        while True:
            if value > 0 or rng.random() < 1 / (NULL_ACTIONS + 1):
                sending.append(answer := environment.event())
                value += 0.9 * ((yield answer) - value)
                value = value if value > 0.05 else 0.0
                yield environment.timeout(0.5)
            else:
                yield environment.timeout(1)

    def channel():
        yield environment.timeout(0.5)
        while True:
            delivered.append(len(sending) == 1)
            while sending:
                sending.pop().succeed(delivered[-1])
            yield environment.timeout(1)

    for _ in range(NODES):
        environment.process(node())
    environment.process(channel())
    started = time.process_time()
    environment.run(slots)
    return slots / (time.process_time() - started), sum(delivered) / slots


def main() -> None:
    ours(NODES, 1000, "slots", Subclass)
    ours(NODES, 1000)
    runs = {
        "model radio": lambda: ours(NODES, SLOTS),
        "a user's subclass": lambda: ours(NODES, SLOTS, mac=Subclass),
        "the per-slot record": lambda: ours(NODES, SLOTS, "slots"),
        "C -O2": in_c,
        "SimPy": in_simpy,
    }
    rounds = [{name: run() for name, run in runs.items()} for _ in range(5)]
    results = {name: sorted(each[name] for each in rounds)[2] for name in runs}  # medians
    for name, (rate, throughput) in results.items():
        print(f"{name:25} {rate:12,.0f} slots/s, throughput {throughput:.3f}")
    rate = results["model radio"][0]
    print(f"{rate / results['C -O2'][0]:.2f} of C (target 0.9)")
    print(f"{rate / results['SimPy'][0]:.0f} times SimPy (target 200)")
    for name, target in (("a user's subclass", 0.9), ("the per-slot record", 0.6)):
        print(f"{name} runs at {results[name][0] / rate:.2f} of that (target {target})")
    for nodes, slots in ((100, 2_000_000), (100, 10_000_000), (1000, 1_000_000), (10_000, 100_000)):
        print(
            f"{nodes:6,} nodes, {slots:10,} slots: {1e9 / ours(nodes, slots)[0] / nodes:.1f} ns a node-slot"
        )
    warm = command_seconds("run", "mtoa-l", "--radio=model", "--slots=20000", "--set=warmup=0")
    print(f"warm start: {warm:.2f} s (target 1.5)")
    print(f"--help: {command_seconds('--help'):.2f} s (target 0.4)")


if __name__ == "__main__":
    main()
