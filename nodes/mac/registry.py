"""From the `mac` of a scenario to a class."""

from typing import NamedTuple

from nodes.errors import InputError
from nodes.mac.agent import Agent
from nodes.references import resolve
from nodes.user_code.loader import load, reference_of


class BuiltIn(NamedTuple):
    """A protocol's parts, each as `package.module:name`."""

    agent: str
    theory: str | None = None  #: a `ChannelTheory` or a `NetworkTheory`


BUILT_IN = {
    "tdma": BuiltIn("nodes.mac.tdma:Tdma", "testbed.theory.plain:TDMA"),
    "q-aloha": BuiltIn("nodes.mac.q_aloha:QAloha", "testbed.theory.plain:Q_ALOHA"),
    "fw-aloha": BuiltIn("nodes.mac.fw_aloha:FwAloha", "testbed.theory.plain:FW_ALOHA"),
    "eb-aloha": BuiltIn("nodes.mac.eb_aloha:EbAloha", "testbed.theory.plain:EB_ALOHA"),
    "power-aloha": BuiltIn("nodes.mac.power_aloha:PowerAloha", "testbed.theory.power:POWER_ALOHA"),
    "batch-aloha": BuiltIn("nodes.mac.batch_aloha:BatchAloha", "testbed.theory.bandit:BATCH_ALOHA"),
    "mtoa-l": BuiltIn("nodes.mac.mtoa_l:MtoaL", "testbed.theory.bandit:MTOA_L"),
    "mtoa-g": BuiltIn("nodes.mac.mtoa_g:MtoaG", "testbed.theory.bandit:MTOA_G"),
    "adaptive-aloha": BuiltIn(
        "nodes.mac.adaptive_aloha:AdaptiveAloha", "testbed.theory.adaptive:ADAPTIVE_ALOHA"
    ),
    "idle-aloha": BuiltIn("nodes.mac.idle_aloha:IdleAloha", "testbed.theory.adaptive:IDLE_ALOHA"),
    "tree": BuiltIn("nodes.mac.tree:Tree", "testbed.theory.tree:TREE"),
    "threshold-aloha": BuiltIn(
        "nodes.mac.threshold_aloha:ThresholdAloha", "testbed.theory.threshold_aloha:THRESHOLD_ALOHA"
    ),
    "aloha-q": BuiltIn("nodes.mac.aloha_q:AlohaQ", "testbed.theory.aloha_q:ALOHA_Q"),
    "irsa": BuiltIn("nodes.mac.irsa:Irsa", "testbed.theory.irsa:IRSA"),
    "model-aware": BuiltIn("nodes.mac.model_aware:ModelAware", "testbed.theory.coexistence:OPTIMUM"),
    "dlma": BuiltIn("nodes.mac.dlma:Dlma", "testbed.theory.coexistence:OPTIMUM"),
    "model-learning": BuiltIn("nodes.mac.model_learning:ModelLearning", "testbed.theory.coexistence:OPTIMUM"),
}

#: Names from the literature, each with the nearest built-in protocol. They are suggested, and not accepted.
OTHER_NAMES = {
    **dict.fromkeys(["aloha", "slotted-aloha", "s-aloha", "p-aloha", "p-persistent"], "q-aloha"),
    **dict.fromkeys(["beb", "backoff", "exponential-backoff", "binary-exponential-backoff"], "eb-aloha"),
    **dict.fromkeys(["fixed-window", "uniform-backoff"], "fw-aloha"),
    **dict.fromkeys(["noma", "noma-aloha", "capture-aloha"], "power-aloha"),
    **dict.fromkeys(["tree-splitting", "splitting", "capetanakis", "stack-algorithm"], "tree"),
    **dict.fromkeys(["crdsa", "coded-slotted-aloha", "framed-slotted-aloha", "framed-aloha"], "irsa"),
    **dict.fromkeys(["dqn", "drl", "deep-q-learning"], "dlma"),
    **dict.fromkeys(["stabilized-aloha", "pseudo-bayesian"], "idle-aloha"),
    "q-learning": "aloha-q",
    "round-robin": "tdma",
    "age-dependent-aloha": "threshold-aloha",
}


def agent_class(mac: str, fresh: bool = False) -> type[Agent]:
    """The class behind a built-in name or a reference. `fresh` takes in edits of the user's files."""
    found = resolve(BUILT_IN[mac].agent) if mac in BUILT_IN else load(mac, fresh)
    if not (isinstance(found, type) and issubclass(found, Agent)):
        source, _, name = mac.rpartition(":")
        raise InputError(f"{name} in {source.partition('@')[0]} must be a subclass of testbed.Agent")
    return found


def name_of(cls: type) -> str:
    """The text that a scenario keeps for a class: a built-in protocol's name, or else a reference."""
    reference = reference_of(cls)
    return next((name for name, entry in BUILT_IN.items() if entry.agent == reference), reference)
