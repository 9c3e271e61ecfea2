"""What `dlma` must reach with its defaults: medians of five seeds over the last third of 30,000 slots."""

import numpy as np
import pytest

import testbed

pytestmark = pytest.mark.slow

SEEDS = range(1, 6)
TDMA = {"mac": "tdma", "frame": 10, "assigned": [1, 4, 5]}
ALOHA = {"mac": "q-aloha", "q": 0.2}
FW = {"mac": "fw-aloha", "window": 4}
EB = {"mac": "eb-aloha", "window": 2, "max_stage": 2}
TWO_CHANNELS = [{**ALOHA, "q": 0.3, "channel": "a"}, {**FW, "window": 6, "channel": "b"}]
THREE_CHANNELS = [
    {"mac": "tdma", "frame": 5, "assigned": [0, 1], "channel": "a"},
    {**ALOHA, "q": 0.4, "channel": "b"},
    {**FW, "window": 6, "channel": "c"},
]


def last_thirds(neighbours, **learner):
    """Seed by node."""
    channels = [{"name": name} for name in sorted({node.get("channel", "a") for node in neighbours})]
    scenario = {
        "slots": 30_000,
        "warmup": 20_000,
        "record": "summary",
        "radio": "model",
        "channels": channels,
    }
    scenario["nodes"] = [*neighbours, {"mac": "dlma", **learner}]
    runs = [testbed.run(scenario, seed=seed, store=False, theory=False) for seed in SEEDS]
    return np.array([[node["throughput"] for node in run.summary["nodes"]] for run in runs])


@pytest.mark.parametrize(
    ("neighbours", "senders", "optimum", "target"),
    [
        pytest.param([TDMA], 1, 1.0, 0.97, id="tdma"),
        pytest.param([ALOHA], 1, 0.8, 0.95, id="light-aloha"),
        pytest.param([{**ALOHA, "q": 0.6}], 1, 0.6, 0.95, id="heavy-aloha"),
        pytest.param([FW], 1, 0.7, 0.95, id="fw"),
        pytest.param([EB], 1, 0.784615, 0.95, id="eb"),
        pytest.param([TDMA, ALOHA], 1, 0.8, 0.95, id="tdma-aloha"),
        pytest.param(TWO_CHANNELS, 1, 1.128571, 0.93, id="two-channels"),
        pytest.param(THREE_CHANNELS, 1, 1.887619, 0.93, id="three-channels"),
        pytest.param(THREE_CHANNELS, 2, 2.259048, 0.93, id="three-channels-gateway"),
    ],
)
def test_sum_throughput(neighbours, senders, optimum, target):
    shares = last_thirds(neighbours, count=senders).sum(axis=1) / optimum
    print(f"median share {np.median(shares):.3f}, lowest {shares.min():.3f}")
    assert np.median(shares) >= target


@pytest.mark.parametrize(
    ("neighbours", "optimum"),
    [
        pytest.param([ALOHA], [0.1, 0.4], id="aloha"),
        pytest.param([FW], [0.225, 0.45], id="fw"),
        pytest.param([EB], [0.333, 0.398], id="eb"),
        pytest.param([TDMA, ALOHA], [0.24, 0.07, 0.28], id="tdma-aloha"),
    ],
)
def test_proportional_fairness(neighbours, optimum):
    gaps = np.abs(last_thirds(neighbours, fairness=1) - optimum).max(axis=1)
    print(f"median of the largest gap {np.median(gaps):.3f}, highest {gaps.max():.3f}")
    assert np.median(gaps) <= 0.04


@pytest.mark.parametrize(
    "neighbours",
    [[TDMA], [{**ALOHA, "name": "visitor", "q": 0.6}, ALOHA]],
    ids=["tdma", "aloha-beside-aloha"],
)
def test_recovers_when_a_neighbour_joins_and_when_it_leaves(neighbours):
    visitor, *residents = neighbours
    nodes = [{**visitor, "join": 10_000, "leave": 20_000}, *residents, {"mac": "dlma"}]
    scenario = {"slots": 30_000, "record": "summary", "radio": "model", "nodes": nodes}
    runs = [testbed.run(scenario, seed=seed, store=False).summary["learning"]["periods"] for seed in SEEDS]
    shares = np.median([[period["share_of_optimum"] for period in run] for run in runs], axis=0)
    slots = np.median([[period["slots_to_target"] or np.inf for period in run] for run in runs], axis=0)
    print(f"by period: median shares {shares.round(3)}, median slots to 95% {slots}")
    assert len(shares) == 3 and shares.min() >= 0.95 and slots.max() <= 3000


def test_learns_on_emulated_plutos(needs_libiio):
    """Always sending, like always waiting, would give at most 0.7."""
    radio = {"kind": "pluto-emulated", "speed": 4, "slot": "3 ms", "tx_buffers": 3}
    values = {"slots": 1000, "warmup": 700, "radio": radio}
    summary = testbed.run("dlma-tdma", values, store=False, theory=False).summary
    print(f"throughput {summary['throughput']:.3f}")
    assert summary["throughput"] >= 0.9
