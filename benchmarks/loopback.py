"""The loopback radio against its signal work alone, and against the release 4b13384.

Five q-ALOHA stations send one packet a slot on average. A run keeps its record in a folder, and is timed from
its first progress report to its last, which leaves out its start. The signal work is the transmitter, the air
and the receiver in a bare loop, with the senders of such a run.
"""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

from _common import NO_RELEASE, RELEASE, released

STATIONS = 5
SCENARIO = {"nodes": [{"mac": "q-aloha", "q": 1 / STATIONS, "count": STATIONS}]}
IN_PROCESS = {"coordinator.processes": 0}
#: A run is stopped after this many progress reports. They come four times a second, so the timed part
#: holds one save of the folder, as any two seconds of a run do.
REPORTS = 10
REPEATS = 5
SIGNAL_SLOTS, EPISODE_SLOTS, EPISODES = 4000, 200, 15


class Enough(Exception):
    pass


def run_rate(values: dict[str, Any], clock: Callable[[], float] = time.perf_counter) -> float:
    """Slots a second. It uses only what the release has too."""
    import testbed

    marks: list[tuple[float, int]] = []

    def watch(progress: Any) -> None:
        marks.append((clock(), int(progress.tally.done.sum())))
        if len(marks) == REPORTS:
            raise Enough

    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(Enough):
        testbed.run(SCENARIO, values, slots=10**6, out=folder, watch=watch, theory=False)
    (began, before), (ended, after) = marks[1], marks[-1]
    return (after - before) / (ended - began)


def run_rate_in(environment: dict[str, str] | None, values: dict[str, Any]) -> float:
    command = [sys.executable, __file__, json.dumps(values)]
    return float(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def signal_rate(senders: list[list[int]]) -> float:
    """Slots a CPU second."""
    import numpy as np

    import testbed
    from nodes.phy.receiver import Receiver
    from nodes.phy.transmitter import Transmitter
    from testbed.radios.loopback.air import LoopbackAir
    from testbed.radios.loopback.settings import LoopbackRadio

    scenario = testbed.load_scenario(SCENARIO)
    modem = scenario.receiving_modem
    transmitter, receiver = Transmitter(modem), Receiver(modem, white_noise=True)
    air = LoopbackAir(LoopbackRadio(), modem, scenario.names, 1, 1, scenario.seed, 0)
    receiver.measure_noise(air.noise().astype(np.float32).view(np.complex64))
    started = time.process_time()
    for slot, nodes in enumerate(senders):
        iq = air.mix([(node, transmitter.burst(node, slot)) for node in nodes])
        receiver.receive(iq.astype(np.float32).view(np.complex64))
    return len(senders) / (time.process_time() - started)


def against_the_signal_work() -> None:
    import testbed

    run = testbed.run(SCENARIO, IN_PROCESS, slots=SIGNAL_SLOTS, store=False, theory=False)
    senders = run.record["senders"].to_pylist()
    pairs = [(signal_rate(senders), run_rate(IN_PROCESS, time.process_time)) for _ in range(REPEATS)]
    alone, whole = map(statistics.median, zip(*pairs, strict=True))
    share = statistics.median(whole / alone for alone, whole in pairs)
    print(f"signal work alone: {alone:,.0f} slots a CPU second")
    print(f"a whole run in one process: {whole:,.0f}, {share:.2f} of that (target 0.70)")


def reset_against_steps() -> None:
    from testbed.rl import MacEnv

    env = MacEnv(SCENARIO, "q-aloha-0")
    resets, steps = [], []
    for episode in range(EPISODES):
        started = time.process_time()
        env.reset(seed=episode)
        playing = time.process_time()
        for slot in range(EPISODE_SLOTS):
            env.step(int(slot % STATIONS == 0))
        resets.append(playing - started)
        steps.append((time.process_time() - playing) / EPISODE_SLOTS)
    env.close()
    reset_s, step_s = statistics.median(resets), statistics.median(steps)
    print(
        f"an environment's reset: {reset_s * 1e3:.1f} ms, or {reset_s / step_s:.0f} steps (target under 50)"
    )


def against_the_release() -> None:
    #: Our values, the release's number of replicas, and the target.
    cases: dict[str, tuple[dict[str, Any], int, int]] = {
        "one process": (IN_PROCESS, 1, 4),
        "ZeroMQ, one replica": ({}, 1, 1),
        "ZeroMQ, 16 replicas": ({"replicas": 16}, 16, 4),
    }
    ours: dict[str, list[float]] = {name: [] for name in cases}
    theirs: dict[int, list[float]] = {1: [], 16: []}
    with released() as release:
        for _ in range(REPEATS):
            for name, (values, _, _) in cases.items():
                ours[name].append(run_rate(values))
            for replicas, rates in theirs.items() if release else ():
                rates.append(run_rate_in(release, {"replicas": replicas}))
    for name, (_, replicas, target) in cases.items():
        rate, verdict = statistics.median(ours[name]), NO_RELEASE
        if release:
            before = statistics.median(theirs[replicas])
            verdict = f"{rate / before:.2f} times the {before:,.0f} of {RELEASE} (target {target})"
        print(f"{name}: {rate:,.0f} slots/s; {verdict}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(run_rate(json.loads(sys.argv[1])))
    else:
        from nodes.threads import one_thread_environment  # which the release lacks

        os.environ.update(one_thread_environment())
        against_the_signal_work()
        reset_against_steps()
        against_the_release()
