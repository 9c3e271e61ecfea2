"""The papers that can be reproduced. Each has a module here with a function `reproduce(bench)`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Paper:
    module: str
    citation: str


PAPERS = {
    "model-aware": Paper("model_aware", 'Yu, Wang and Liew, "Model-Aware Nodes in Heterogeneous Networks"'),
    "multi-channel": Paper(
        "multi_channel",
        'Ye, Yu and Fu, supplement to "Multi-channel Opportunistic Access for Heterogeneous Networks Based '
        'on Deep Reinforcement Learning"',
    ),
    "power-aloha": Paper(
        "power_aloha",
        'Altman, Barman, Benslimane and El Azouzi, "Slotted Aloha with priorities and random power"',
    ),
    "mtoa": Paper(
        "mtoa",
        'Zhao and Dai, "Throughput-Optimal Random Access: A Queueing-Theoretical Analysis for Learning-Based '
        'Access Design"',
    ),
    "link-layer": Paper(
        "link_layer",
        'Tang, Heydaryan and Luo, "Distributed Multiple Access with A General Link Layer Channel"',
    ),
}
