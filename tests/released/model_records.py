"""Digests of whole records on the model radio, and of the environments' episodes.

This uses only what release 0.2.0 has. Run by that release's Python, it prints `0.2.0/records.json`.
"""

import hashlib
import json
from dataclasses import dataclass

import gymnasium
import numpy as np

import testbed
import testbed.rl
from nodes.mac.registry import agent_class
from testbed import below, uniform
from testbed.examples import example_names
from tests.released import records


@dataclass
class LateLink(testbed.LinkRule):
    """Announces random earlier slots, in many of which the node did not send."""

    compiled = True

    def max_late(self):
        return 6

    def judge(self, packets):
        for k in range(len(packets.senders)):
            packets.chances[k] = 0.6 if packets.loads[packets.channels[k]] == 1 else 0.1
        for node in range(len(packets.late)):
            if uniform(self) < 0.3:
                packets.late[node] = below(self, 7)


ALOHA = {"mac": "q-aloha", "q": 0.3}
MIX = {
    "replicas": 2,
    "channels": [{"name": "a"}, {"name": "b", "capacity": 2}],
    "link": {"success": [0.9, 0.4]},
    "nodes": [
        ALOHA | {"name": "saturated", "count": 2},
        ALOHA | {"name": "queued", "arrival": {"poisson": 0.3}, "buffer": 4, "channel": "b"},
        {"name": "eb", "mac": "eb-aloha", "window": 3, "join": 20, "leave": 300, "trace": ["stage"]},
        {"name": "power", "mac": "power-aloha", "q_retry": 0.3, "arrival": 0.2, "buffer": 2, "channel": "b"},
        {"name": "age", "mac": "threshold-aloha", "threshold": 5, "q": 0.5, "channel": "b"},
    ],
}
IRSA = {"nodes": [{"mac": "irsa", "frame": 12, "count": 6, "degrees": {2: 0.5, 3: 0.5}}]}
DEADLINES = {"power.deadline": 4, "queued.deadline": 7}
#: The ways in which a packet's fate can differ from what its sender learns at the end of the slot.
ARQ = {
    "none": (MIX, {}),
    "loss": (MIX, {"feedback.loss": 0.3}),
    "delay": (MIX, {"feedback.delay": 3}),
    "deadlines": (MIX, DEADLINES),
    "late": (MIX, {"link": LateLink}),
    "loss-delay-deadlines": (MIX, {"feedback.loss": 0.3, "feedback.delay": 5} | DEADLINES),
    "everything": (MIX, {"link": LateLink, "feedback.loss": 0.2, "feedback.delay": 2} | DEADLINES),
    "irsa-loss": (IRSA, {"feedback.loss": 0.3}),
    "irsa-queues": (IRSA, {"irsa.arrival": 0.05, "irsa.buffer": 3}),
}


def _digest(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:8]


def arq_digests(name, loop):
    scenario, changes = ARQ[name]
    values, slots = records.LOOPS[loop]
    record = testbed.run(scenario, changes | values, slots=slots // 2, store=False, theory=False).record
    return {column: _digest(record[column].to_pylist()) for column in record.column_names}


def episode_digests(name, mode):
    """Two episodes of three environments, in which a node that joins and leaves takes random actions."""
    scenario, changes = ARQ[name]
    values = changes | {"slots": 60, "eb.leave": 45, "eb.join": 8}
    envs = gymnasium.make_vec(
        "SlottedMac-v0", 3, mode, scenario=scenario, node="eb", values=values, radio="model", history=3
    )
    envs.reset(seed=5)
    steps = []
    for slot in range(120):
        actions = np.frombuffer(hashlib.sha256(bytes([slot])).digest()[:3], np.uint8) % 3
        observations, rewards, _, truncated, info = envs.step(actions)
        if -1 in info.get("slot", ()):  # a reset, whose info had none of these keys in 0.2.0
            info = {}
        steps.append({"observations": observations, "rewards": rewards, "truncated": truncated} | info)
    envs.close()
    keys = ("observations", "rewards", "truncated", "sent", "ack", "heard", "outcomes", "delivered")
    return {key: _digest([step[key].tolist() for step in steps if key in step]) for key in keys}


def _compiles(example):
    return all(agent_class(group.mac).compiled for group in testbed.load_scenario(example).groups)


def digests(case):
    kind, name, how = case.split()
    return {"example": records.digests, "arq": arq_digests, "episodes": episode_digests}[kind](name, how)


if __name__ == "__main__":
    loops = ("compiled", "plain")
    cases = [f"example {name} {loop}" for name in example_names() for loop in loops[not _compiles(name) :]]
    cases += [f"arq {name} {loop}" for name in ARQ for loop in loops]
    mixes = [name for name, (scenario, _) in ARQ.items() if scenario is MIX]
    cases += [f"episodes {name} {mode}" for name in mixes for mode in ("sync", "vector_entry_point")]
    lines = [f'"{case}": {json.dumps(digests(case))}' for case in cases]
    print(f'{{"arithmetic": "{records.arithmetic()}", "records": {{', ",\n".join(lines), "}}", sep="\n")
