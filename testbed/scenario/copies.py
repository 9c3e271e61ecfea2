"""The constraints on a scenario whose nodes send packet copies (IRSA), and its link with ideal SIC."""

import dataclasses
from collections.abc import Sequence

from analysis.hooks import ask, trait
from analysis.irsa_link import CancellingLink
from analysis.link import TABLE, Site
from nodes.mac.agent import Agent
from nodes.phy.copies import payload_bytes_for
from nodes.phy.layout import Layout
from nodes.validation import PlacedError
from testbed.scenario.model import Scenario

#: Of the frames that the access point keeps at once, one for each replica.
MAX_KEPT_SAMPLES = 1 << 27


def with_cancellation(scenario: Scenario, agents: Sequence[Agent], site: Site) -> Scenario:
    """The scenario with ideal cancellation as its link, if its nodes send copies. `agents` is by group."""
    if not any(trait(type(agent), "sends_copies") for agent in agents):
        return scenario
    _check_nodes(scenario, agents)
    if scenario.link_entry not in ("capture", "collision"):
        raise PlacedError(
            ("link",), "copies are cancelled ideally on the collision channel only; leave link out"
        )
    if scenario.feedback.delay:
        raise PlacedError(
            ("feedback", "delay"),
            "with delayed feedback a node goes on to its next packet, so it could not send copies of one",
        )
    most_copies = max(agent.most_copies() for agent in agents)
    if scenario.radio.traits.has_samples:
        _check_waveforms(scenario, most_copies)
    link = CancellingLink(TABLE, site=site, frame=scenario.copy_frame, most_copies=most_copies)
    return dataclasses.replace(scenario, link=link)


def _check_nodes(scenario: Scenario, agents: Sequence[Agent]) -> None:
    sends_copies = [trait(type(agent), "sends_copies") for agent in agents]
    first = scenario.groups[sends_copies.index(True)].name
    for position, (spec, agent) in enumerate(zip(scenario.groups, agents, strict=True)):
        if not sends_copies[position]:
            problem = f"{first} sends copies in frames, so every node must; give this entry the same mac"
        elif ask(agent, "frame_slots") < 1:
            problem = "a node that sends copies needs a frame; see frame_slots"
        elif ask(agent, "frame_slots") != scenario.copy_frame:
            problem = f"the access point keeps one frame, and another entry has {scenario.copy_frame} slots"
        elif agent.power_levels() > 1:
            problem = "copies are sent at one power level"
        elif spec.deadline:
            problem = "a deadline could end a packet between its copies; leave it out"
        else:
            continue
        raise PlacedError(("nodes", position), problem)


def _check_waveforms(scenario: Scenario, most_copies: int) -> None:
    if (needed := payload_bytes_for(most_copies, scenario.copy_frame)) > scenario.modem.payload_bytes:
        raise PlacedError(
            ("modem", "payload_bytes"), f"a packet points to its {most_copies} copies, which takes {needed}"
        )
    slot_samples = Layout(scenario.modem, len(scenario.channels)).slot_samples
    if scenario.replicas * scenario.copy_frame * slot_samples > MAX_KEPT_SAMPLES:
        raise PlacedError(
            ("replicas",), "the access point keeps a frame for each, and those are over 1 GB; lower either"
        )
