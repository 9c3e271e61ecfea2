"""Limits on the size of a run. The scenario loader enforces them, and a node checks its Setup again."""

from collections.abc import Collection

from nodes.errors import InputError
from nodes.mac.agent import MAX_CHANNELS, MAX_LEVELS, Network
from nodes.wire.messages import Setup

MAX_NODES = 20_000
MAX_REPLICAS = 10_000
MAX_STATIONS = 1_000_000  #: nodes times replicas
MAX_BUFFER = 1_000_000
MAX_TRACES = 256
MAX_FEEDBACK_DELAY = 1000
MAX_LATE = 100_000
MAX_REMEMBERED = 20_000_000  #: stations, times the slots for which each may wait for feedback
LONGEST_SILENCE_S = 120.0


def check_setup(setup: Setup, role: str, names: Collection[str]) -> None:
    """Raise InputError if a Setup exceeds the limits, or assigns a role or stations that were not offered."""
    network, size = setup.network, 0
    for spec in network.groups:
        _within("the size of a group", spec.count, 1, MAX_NODES)
        _within("a group's first index", spec.first, size, size)
        _within("a group's channel", spec.channel or 0, 0, len(network.capacities) - 1)
        _within("a buffer", spec.buffer, 1, MAX_BUFFER)
        if spec.traffic is None:  # a model's parameters are checked as it is built
            _within("an arrival rate", spec.arrival or 0, 0, 1)
        _within("a deadline", 1 if spec.deadline is None else spec.deadline, 1, 2**62)
        size += spec.count
    _within("the number of nodes", size, 1, MAX_NODES)
    _within("the number of replicas", setup.replicas, 1, min(MAX_REPLICAS, MAX_STATIONS // size))
    _within("the number of channels", len(network.capacities), 1, MAX_CHANNELS)
    _within("the number of power levels", setup.levels, 1, MAX_LEVELS)
    _within("the number of traces", sum(s.count * len(s.trace) for s in network.groups), 0, MAX_TRACES)
    _within("the feedback's loss", network.feedback_loss, 0, 1)
    _within("the feedback's delay", network.feedback_delay, 0, MAX_FEEDBACK_DELAY)
    _within("the delay of a late delivery", network.max_late, 0, MAX_LATE)
    _within("the frame of copies", network.copy_frame, 0, MAX_LATE)
    _within("the number of slots awaiting feedback", remembered(network, setup.replicas), 1, MAX_REMEMBERED)
    _within("the timeout", setup.timeout_s, 1, LONGEST_SILENCE_S)
    own = set(names) if role == "stations" else set()
    offered = [
        spec.first + member
        for spec in network.groups
        for member in range(spec.count)
        if spec.name in own or spec.node_name(member) in own
    ]
    if setup.role != role or setup.nodes != offered:
        raise InputError("refused the run: it assigns a role or stations that this node was not started for")


def remembered(network: Network, replicas: int) -> int:
    """The most slots that can await feedback at once, summed over all stations of all replicas."""
    return network.size * replicas * (network.feedback_delay + network.max_late + 1)


def _within(what: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"refused the run: {what} is {value}, outside {low:.12g} to {high:.12g}")
