"""The papers' strategies that apply to a setting, by name: their closed forms, and their policies."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from analysis.coexistence import multi_channel, single_channel
from analysis.coexistence.model import MAX_PERIOD, Model, Policy
from analysis.coexistence.multi_channel import ALOHA, FW, TDMA, Lists, Networks
from analysis.coexistence.setting import (
    AlohaNeighbour,
    BackoffNeighbour,
    Setting,
    TdmaNeighbour,
    Throughputs,
    aloha_probabilities,
)
from analysis.coexistence.solver import Optimum, evaluate, solve
from analysis.errors import Unsolvable

OPTIMAL, PAPER = "optimal", "paper"
SINGLE, MULTI = "Yu, Wang and Liew", "Ye, Yu and Fu"
MAX_LETTERS = 4  #: EB strategies are listed for up to this many stages


@dataclass(frozen=True, eq=False)
class NamedStrategy:
    source: str
    throughputs: Throughputs  #: from the closed form, without the decision process
    policy: Callable[[Model], Policy]


@lru_cache(maxsize=16)
def solve_for(setting: Setting, strategy: str = OPTIMAL) -> Optimum:
    """The optimum, or the named strategy as a policy of the same decision process."""
    if strategy == OPTIMAL:
        return solve(setting)
    strategies = named_strategies(setting)
    if strategy not in strategies:
        raise Unsolvable(
            f"there is no strategy {strategy!r} for these neighbours, channels and fairness; "
            f"use {', '.join([OPTIMAL, *strategies])}"
        )
    model = Model(setting)
    return evaluate(model, strategies[strategy].policy(model))


def named_strategies(setting: Setting) -> dict[str, NamedStrategy]:
    """Those that the papers define for this setting. `paper` is the one that they call optimal."""
    if len(setting.usable) < len(setting.capacities) or _tdma_shares(setting) is None:
        return {}
    if len(setting.capacities) > 1:
        return _multi_channel(setting)
    match setting.neighbours:
        case (BackoffNeighbour() as node,):
            return _beside_backoff(setting, node)
    if any(isinstance(node, BackoffNeighbour) for node in setting.neighbours) or setting.fairness not in (
        0,
        1,
    ):
        return {}
    return {PAPER: _beside_aloha(setting)}


def _tdma_shares(setting: Setting) -> dict[int, float] | None:
    """Each TDMA node's share of the slots; None if two of them overlap, which neither paper allows."""
    tdma = {
        entry: node for entry, node in enumerate(setting.neighbours, 1) if isinstance(node, TdmaNeighbour)
    }
    period = math.lcm(*(node.frame for node in tdma.values()))
    if period > MAX_PERIOD:
        return None
    load = np.zeros(period, np.int64)
    for node in tdma.values():
        load.reshape(-1, node.frame)[:, list(node.assigned)] += node.count
    return (
        None if load.max() > 1 else {entry: len(node.assigned) / node.frame for entry, node in tdma.items()}
    )


def _spread(setting: Setting, own: float, *networks: tuple[float, dict[int, float]]) -> Throughputs:
    """Divide each network's throughput among its entries, in the given proportions."""
    result = np.zeros(1 + len(setting.neighbours))
    result[0] = own
    for throughput, parts in networks:
        for entry, part in parts.items():
            result[entry] = throughput * part / sum(parts.values()) if part else 0.0
    return result


def _beside_aloha(setting: Setting) -> NamedStrategy:
    shares = _tdma_shares(setting) or {}
    quiet, lone = aloha_probabilities(setting.on_channel(0))
    probabilities = quiet, sum(lone.values())
    nodes = sum(node.count for node in setting.neighbours if isinstance(node, AlohaNeighbour) and node.q > 0)
    send = single_channel.aloha_send_probability(
        *probabilities, nodes, setting.senders, fair=setting.fairness == 1
    )
    own, tdma, aloha = single_channel.aloha_throughputs(sum(shares.values()), *probabilities, send)
    return NamedStrategy(
        f"{SINGLE}, {'Tables 4 and 5' if setting.fairness else '(5) and Table 3'}",
        setting.capacities[0] * _spread(setting, own, (tdma, shares), (aloha, lone)),
        lambda model: np.where(model.free, [1 - send, send], [1.0, 0.0]),
    )


def _beside_backoff(setting: Setting, node: BackoffNeighbour) -> dict[str, NamedStrategy]:
    def strategy(source: str, sends: Sequence[int]) -> NamedStrategy:
        def policy(model: Model) -> Policy:
            channel = model.channels[0]
            return model.deterministic((channel.age[1] < np.array(sends)[channel.stage[1]]).astype(np.int64))

        throughputs = np.array(single_channel.backoff_throughputs(node, sends))
        return NamedStrategy(f"{SINGLE}, {source}", setting.capacities[0] * throughputs, policy)

    found: dict[str, NamedStrategy] = {}
    if node.max_stage == 0:
        found["fw-1"] = strategy("FW strategy 1", [node.window - 1])
        found["fw-2"] = strategy("FW strategy 2", [max(node.window - 2, 0)])
    elif node.max_stage < MAX_LETTERS:
        jamming = "x" * node.max_stage + "Y"
        for letters in (jamming, *map("".join, product("NY", repeat=node.max_stage + 1))):
            found[f"eb-{letters}"] = strategy(
                f"EB strategy {letters}", single_channel.eb_sends(node, letters)
            )
    if setting.fairness == 1:
        with suppress(Unsolvable):
            sends = single_channel.fair_sends(node, setting.senders)
            found[PAPER] = strategy(f"best deterministic fair policy, b = {list(sends)}", sends)
    elif setting.fairness == 0 and found:
        found[PAPER] = max(found.values(), key=lambda option: round(option.throughputs.sum(), 12))
    return found


def paper_networks(setting: Setting) -> tuple[Networks, dict[str, int]] | None:
    """The multi-channel paper's parameters and each network's channel; None for any other layout."""
    names = {TdmaNeighbour: TDMA, AlohaNeighbour: ALOHA, BackoffNeighbour: FW}
    places = {(names[type(node)], node.channel) for node in setting.neighbours}
    channels = dict(places)
    backoff = [node for node in setting.neighbours if isinstance(node, BackoffNeighbour)]
    if len(channels) < len(places) or sorted(channels.values()) != list(range(len(setting.capacities))):
        return None
    if len(backoff) > 1 or any(node.max_stage > 0 or node.window < 2 for node in backoff):
        return None
    capacities = {name: setting.capacities[channel] for name, channel in channels.items()}
    quiet, lone = aloha_probabilities(dict(enumerate(setting.neighbours, 1)))
    return Networks(
        tdma_capacity=capacities.get(TDMA, 0.0),
        aloha_capacity=capacities.get(ALOHA, 0.0),
        fw_capacity=capacities.get(FW, 0.0),
        tdma_share=sum((_tdma_shares(setting) or {}).values()),
        quiet=quiet,
        lone=sum(lone.values()),
        window=backoff[0].window if backoff else 2,
    ), channels


def _multi_channel(setting: Setting) -> dict[str, NamedStrategy]:
    layout = paper_networks(setting)
    if layout is None or setting.fairness != 0:
        return {}
    networks, channels = layout
    parts = {
        TDMA: _tdma_shares(setting) or {},
        ALOHA: aloha_probabilities(dict(enumerate(setting.neighbours, 1)))[1],
        FW: dict.fromkeys(setting.on_channel(channels.get(FW, -1)), 1.0),
    }

    def strategy(source: str, lists: Lists) -> NamedStrategy:
        def policy(model: Model) -> Policy:
            tdma_free = model.free.all(1)
            fw_open = np.zeros(model.size, bool)
            for entry in parts[FW]:
                age = model.channels[channels[FW]].age[entry][model.local[channels[FW]]]
                fw_open = age < networks.window - 2
            actions = np.zeros(model.size, np.int64)
            for free, is_open in product((True, False), repeat=2):
                mask = sum(1 << channels[name] for name in multi_channel.channels_taken(lists, free, is_open))
                actions[(tdma_free == free) & (fw_open == is_open)] = model.masks.tolist().index(mask)
            return model.deterministic(actions)

        own, theirs = multi_channel.throughputs(networks, lists)
        throughputs = _spread(setting, own, *((theirs[name], parts[name]) for name in parts))
        return NamedStrategy(f"{MULTI}, {source}", throughputs, policy)

    found = {}
    if best := multi_channel.paper_policy(networks, setting.senders):
        found[PAPER] = strategy(*best)
    if len(channels) == 3 and setting.senders == 2:
        for number, lists in multi_channel.two_sender_policies(networks).items():
            found[f"policy-{number}"] = strategy(f"access policy {number} of Section B.4", lists)
    return found
