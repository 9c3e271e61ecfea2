"""A belief as text, and as the protocols and parameters of a scenario."""

from typing import Any

from analysis.coexistence.setting import AlohaNeighbour, Neighbour, TdmaNeighbour
from nodes.inference.channel import ChannelBelief
from nodes.inference.posterior import ABSENT, ACCEPT_SUPPORT, NodePosterior


def as_protocol(model: Neighbour) -> tuple[str, dict[str, Any]]:
    """The `mac` and the parameters of a node that follows `model`."""
    if isinstance(model, TdmaNeighbour):
        return "tdma", {"frame": model.frame, "assigned": list(model.assigned)}
    if isinstance(model, AlohaNeighbour):
        return "q-aloha", {"q": model.q}
    if model.max_stage == 0:
        return "fw-aloha", {"window": model.window}
    return "eb-aloha", {"window": model.window, "max_stage": model.max_stage}


def describe(belief: ChannelBelief) -> str:
    """Each node's MAP model, and whether those models fit the observations."""
    parts = [
        f"node {node} is {_describe_node(posterior)}" for node, posterior in sorted(belief.known.items())
    ]
    if belief.unobserved.best() != ABSENT:
        parts.append(f"an unobserved node (or packet loss) is {_describe_node(belief.unobserved)}")
    found = "; ".join(parts) or "nobody else is there"
    return found if belief.fit.fits else f"no model fits. The nearest: {found}"


def _describe_node(posterior: NodePosterior) -> str:
    model = posterior.best()
    mac, parameters = as_protocol(model)
    values = ", ".join(f"{name}: {value}" for name, value in parameters.items())
    return f"{'' if posterior.support(model) > ACCEPT_SUPPORT else 'perhaps '}{mac} ({values})"
