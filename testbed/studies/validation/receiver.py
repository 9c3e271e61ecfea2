"""Testing what the receiver decoded against what the link model expects of the same transmissions.

Conditioned on who sent, slots are independent trials, however correlated the protocol makes them. So this
test detects a fault long before throughput does, and names it.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from analysis.hooks import overrides
from analysis.link import CUSTOM, table_entry
from testbed.results.run import Run
from testbed.scenario.model import Scenario

#: The family-wise false-alarm probability, for a receiver whose error rates are within the margin.
FALSE_ALARM_PROBABILITY = 0.001

_LONE, _LIKELY, _UNLIKELY, _VIRTUAL = "lone", "likely", "unlikely", "virtual"
_COUNTED = {
    "missed lone packets": "lone packets were not decoded",
    "unexpected capture": "overlapping packets that should fail were decoded",
    "packets lost in overlaps": "overlapping packets that should pass were not decoded",
    "virtual packets": "virtual packets failed",
    "false collisions": "idle slots were heard as collisions",
    "false idles": "busy slots were heard as idle",
    "false packets": "slots gave a packet that nobody sent",
    "incomplete cancellation": "frames lost packets that ideal cancellation recovers",
}

#: What one channel carried in one slot: each packet's level, sender and outcome, and the virtual packet's
#: outcome. The sender is 0 where the link takes no account of it.
Pattern = tuple[tuple[tuple[int, int, bool], ...], bool]


@dataclass(frozen=True)
class Finding:
    name: str
    count: int
    out_of: int
    expected: float
    allowed: float  #: how far `count` may lie from `expected`
    foreign: int = 0  #: how many of `count` coincided with interference

    @property
    def fault(self) -> bool:
        return abs(self.count - self.expected) > self.allowed

    def __str__(self) -> str:
        name = self.name if self.count >= self.expected else "the receiver departs from the link model"
        cause = f". Interference was detected in {self.foreign:,} of them" if self.foreign else ""
        return (
            f"{name}: {self.count:,} of {self.out_of:,} {_COUNTED[self.name]} "
            f"({self.count / self.out_of:.1%}); the link model expects {self.expected:,.0f}{cause}"
        )


@dataclass
class _Trials:
    coherence_slots: int = 1  #: slots that may share one fade, and so have correlated outcomes
    slots: int = 0
    packets: int = 0
    passed: int = 0
    expected: float = 0.0
    variance: float = 0.0

    def add(self, outcomes: list[tuple[float, bool]], slots: int) -> None:
        if outcomes:
            self.slots += slots
            self.packets += slots * len(outcomes)
            self.passed += slots * sum(passed for _, passed in outcomes)
            self.expected += slots * sum(p for p, _ in outcomes)
            # An upper bound, since the outcomes within one slot may be fully correlated.
            self.variance += slots * sum(math.sqrt(p * (1 - p)) for p, _ in outcomes) ** 2

    def finding(self, name: str, margin: float, of_passes: bool = False) -> Finding:
        count, expected = self.passed, self.expected
        if not of_passes:
            count, expected = self.packets - count, self.packets - expected
        allowed = _allowed(
            margin * (self.slots if of_passes else self.packets), self.variance, self.coherence_slots
        )
        return Finding(name, count, self.packets, expected, allowed)


def audit_receiver(scenario: Scenario, run: Run, margin: float) -> list[Finding]:
    """A finding for each kind of error that could have occurred. `margin` is the tolerated error rate."""
    if not (heard := run.summary["receiver"]):
        return []
    link = scenario.link
    coherence_slots = link.sinr.coherence_slots if link.sinr and link.fades else 1
    trials: dict[str, _Trials] = defaultdict(lambda: _Trials(coherence_slots))
    least_idle = most_idle = 0.0  # the expected number of busy slots that leave too little energy
    for (packets, virtual), slots in _patterns(scenario, run).items() if link.kind != CUSTOM else ():
        levels, senders = [level for level, _, _ in packets], [node for _, node, _ in packets]
        probabilities = link.pass_chances(levels, senders)
        if packets:
            least, most = link.idle_bounds(levels, senders)
            least_idle, most_idle = least_idle + slots * least, most_idle + slots * most
        outcomes = [(p, passed) for p, (_, _, passed) in zip(probabilities, packets, strict=True)]
        if len(outcomes) == 1:
            trials[_LONE].add(outcomes, slots)
        else:
            trials[_LIKELY].add([outcome for outcome in outcomes if outcome[0] >= 0.5], slots)
            trials[_UNLIKELY].add([outcome for outcome in outcomes if outcome[0] < 0.5], slots)
        if scenario.needs_virtual_packet:
            trials[_VIRTUAL].add(
                [(table_entry(scenario.link.virtual_success, len(outcomes)), virtual)], slots
            )
    busy = heard["lone"] + heard["overlaps"]

    def foreign(key: str) -> int:
        return int(heard.get(f"foreign_{key}", 0))

    def errors(key: str, slots: int, least: float = 0.0, most: float = 0.0) -> Finding:
        """The expected count lies from `least` to `most`, which is also a bound on its variance."""
        allowed = _allowed(margin * slots, most, coherence_slots if most else 1) + (most - least) / 2
        return Finding(key.replace("_", " "), heard[key], slots, (least + most) / 2, allowed, foreign(key))

    short_frames, frames = heard.get("short_frames", 0), heard.get("frames", 0)
    findings = [
        replace(trials[_LONE].finding("missed lone packets", margin), foreign=foreign("lone_missed")),
        trials[_UNLIKELY].finding("unexpected capture", margin, of_passes=True),
        trials[_LIKELY].finding("packets lost in overlaps", margin),
        trials[_VIRTUAL].finding("virtual packets", margin),
        Finding("incomplete cancellation", short_frames, frames, 0.0, _allowed(margin * frames, 0.0)),
    ]
    if link.kind != CUSTOM or not overrides(type(link.new_rule(1)), "detects_energy"):
        findings += [
            errors("false_collisions", heard["idle"]),
            errors("false_idles", busy, least_idle, most_idle),
        ]
    findings.append(errors("false_packets", heard["idle"] + busy))
    return [finding for finding in findings if finding.out_of]


def _allowed(tolerated: float, variance: float, coherence_slots: int = 1) -> float:
    """The tolerated errors, plus the random deviation that Bernstein's inequality allows."""
    log_term = coherence_slots * math.log(2 * len(_COUNTED) / FALSE_ALARM_PROBABILITY)
    return tolerated + log_term / 3 + math.sqrt(log_term**2 / 9 + 2 * log_term * (variance + tolerated))


def _patterns(scenario: Scenario, run: Run) -> Counter[Pattern]:
    patterns: Counter[Pattern] = Counter()
    for part in run.record_parts(["slot", "void", "virtuals", "senders", "channels", "levels", "decoded"]):
        for row in part.to_pylist():
            if row["void"] is None and row["slot"] >= scenario.warmup:
                senders = row["senders"] if scenario.link.near_far else [0] * len(row["senders"])
                outcomes = [node in row["decoded"] for node in row["senders"]]
                sends = list(zip(row["channels"], row["levels"], senders, outcomes, strict=True))
                for channel, virtual in enumerate(row["virtuals"]):
                    packets = sorted(
                        (level, node, passed) for on, level, node, passed in sends if on == channel
                    )
                    patterns[tuple(packets), virtual] += 1
    return patterns
