"""The link, feedback and traffic features that a theory covers only if it declares so."""

from collections.abc import Iterable

from analysis.link import CUSTOM, Link
from nodes.mac.agent import GroupSpec, Network
from testbed.theory.cell import ChannelTheory, theory_of
from testbed.theory.prediction import NoTheory


def refuse_uncovered(groups: Iterable[GroupSpec], network: Network, link: Link) -> None:
    """Raises NoTheory if the link, the feedback or the traffic is beyond the theory of one of `groups`."""
    if link.kind == CUSTOM:
        raise NoTheory("the link is a class of your own, and only the built-in links have a model")
    features = {
        "fading": link.fades,
        "unequal path gains": link.near_far,
        "lost feedback": network.feedback_loss > 0,
        "late feedback": network.feedback_delay > 0,
    }
    for group in groups:
        theory = theory_of(group)
        if group.deadline is not None:
            raise NoTheory(f"no model covers deadlines, and {group.name} has one")
        if group.traffic and not (isinstance(theory, ChannelTheory) and theory.single_queue):
            raise NoTheory(f"no model covers the traffic of {group.name} with {group.mac}")
        if present := [name for name, is_there in features.items() if is_there and not _covers(theory, name)]:
            raise NoTheory(f"the model of {group.mac} does not cover {' or '.join(present)}")


def _covers(theory: object, feature: str) -> bool:
    if not isinstance(theory, ChannelTheory):
        return False
    return theory.ignores_feedback or (theory.lost_feedback and feature == "lost feedback")
