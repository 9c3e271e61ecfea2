"""Closed forms of Ye, Yu and Fu's supplement to "Multi-channel Opportunistic Access for Heterogeneous
Networks Based on Deep Reinforcement Learning".

TDMA, q-ALOHA and one FW-ALOHA node each have a channel of their own. A policy gives each sender a list
of channels, and the sender takes the first that is open: the TDMA channel in its free slots, the q-ALOHA
channel always, the FW-ALOHA channel in the first W - 2 slots after that node's transmission.
"""

import math
from dataclasses import dataclass
from itertools import product

TDMA, ALOHA, FW = "tdma", "aloha", "fw"
Lists = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Networks:
    """The paper's parameters. A network that is absent has capacity 0."""

    tdma_capacity: float = 0.0  #: mu_1
    aloha_capacity: float = 0.0  #: mu_2
    fw_capacity: float = 0.0  #: mu_3
    tdma_share: float = 0.0  #: p
    quiet: float = 1.0  #: the probability that no q-ALOHA node sends
    lone: float = 0.0  #: the probability that exactly one does
    window: int = 2  #: W, at least 2

    @property
    def aloha_gain(self) -> float:
        """z: what sending on the q-ALOHA channel adds to its throughput."""
        return 0.0 if math.isclose(self.quiet, self.lone) else self.quiet - self.lone

    @property
    def fw_gain(self) -> float:
        """The same for sending in all open slots of the FW-ALOHA channel."""
        return (self.window - 1) * (self.window - 2) / (self.window * (self.window + 1))

    @property
    def fw_closed(self) -> float:
        """The share of slots in which the FW-ALOHA channel is not open."""
        return 6 / (self.window * (self.window + 1))

    @property
    def equal(self) -> bool:
        return self.tdma_capacity == self.aloha_capacity == self.fw_capacity


def paper_policy(networks: Networks, senders: int) -> tuple[str, Lists] | None:
    """Where the paper gives its best policy, and that policy. None where it leaves the case open."""
    tdma, aloha, fw = networks.tdma_capacity, networks.aloha_capacity, networks.fw_capacity
    gain = networks.aloha_gain
    present = [name for name, capacity in ((TDMA, tdma), (ALOHA, aloha), (FW, fw)) if capacity]
    if senders >= len(present):
        sources = {
            (TDMA,): "Section A.1",
            (ALOHA,): "(5)",
            (FW,): "(15)",
            (TDMA, ALOHA): "Table V",
            (TDMA, FW): "(58)",
            (ALOHA, FW): "Table VI",
            (TDMA, ALOHA, FW): "Table VIII",
        }
        return sources[tuple(present)], tuple((name,) for name in present if name != ALOHA or gain >= 0)
    if not fw:
        return "Table I", ((TDMA,) if gain < 0 else (TDMA, ALOHA) if gain < tdma / aloha else (ALOHA,),)
    if not aloha:
        return "(32)", ((TDMA, FW) if tdma / fw >= networks.fw_gain else (FW,),)
    if not tdma:
        return "Table III", (_aloha_or_fw(networks),)
    if not networks.equal:
        return None
    if senders == 1:
        return "Table IV", ((TDMA, *_aloha_or_fw(networks)),)
    share, window = networks.tdma_share, networks.window
    if gain < 0:
        number = 3
    elif share >= networks.fw_closed:
        number = 1 if gain < networks.fw_gain else 2
    else:
        number = 3 if gain < (window - 1) * (1 - share) / (window + 3) else 2
    return "Table VII", two_sender_policies(networks)[number]


def two_sender_policies(networks: Networks) -> dict[int, Lists]:
    """The first, second and third access policies of Section B.4."""
    return {1: ((TDMA, ALOHA), (FW,)), 2: ((TDMA, FW), (ALOHA,)), 3: ((TDMA,), _aloha_or_fw(networks))}


def _aloha_or_fw(networks: Networks) -> tuple[str, ...]:
    if networks.aloha_gain < 0:
        return (FW,)
    limit = networks.fw_capacity * (networks.window - 1) / (networks.aloha_capacity * (networks.window + 3))
    return (FW, ALOHA) if networks.aloha_gain < limit else (ALOHA,)


def channels_taken(lists: Lists, tdma_free: bool, fw_open: bool) -> set[str]:
    is_open = {TDMA: tdma_free, ALOHA: True, FW: fw_open}
    return {name for wanted in lists for name in [name for name in wanted if is_open[name]][:1]}


def throughputs(networks: Networks, lists: Lists) -> tuple[float, dict[str, float]]:
    """Of the model-aware group, and of each network. Their sum is the entry of the paper's table.

    Whether TDMA is free and whether the FW-ALOHA channel is open are independent, so four cases make it up.
    """
    window, own = networks.window, 0.0
    theirs = {TDMA: networks.tdma_capacity * networks.tdma_share, ALOHA: 0.0, FW: 0.0}
    for tdma_free, fw_open in product((True, False), repeat=2):
        tdma_part = 1 - networks.tdma_share if tdma_free else networks.tdma_share
        fw_part = 1 - networks.fw_closed if fw_open else networks.fw_closed
        # By (7), the node sends at each age in 2 / (W (W + 1)) of all slots.
        fw_sends = (window - 2 if fw_open else 2) * 2 / (window * (window + 1))
        taken = channels_taken(lists, tdma_free, fw_open)
        if TDMA in taken:
            own += networks.tdma_capacity * tdma_part * fw_part
        if ALOHA in taken:
            own += networks.aloha_capacity * tdma_part * fw_part * networks.quiet
        else:
            theirs[ALOHA] += networks.aloha_capacity * tdma_part * fw_part * networks.lone
        if FW in taken:
            own += networks.fw_capacity * tdma_part * (fw_part - fw_sends)
        else:
            theirs[FW] += networks.fw_capacity * tdma_part * fw_sends
    return own, theirs
