"""Feedback control that holds each party to its share of a fair optimum within a run.

Beside EB-ALOHA a fair policy can leave the neighbour in its first stage, or in its last, for thousands of
slots. The shares are then right only on average over very long runs. So the group measures the normalised
service of each party (itself or a neighbour): its packets over its optimal throughput, in slots. A party's
lag is how far that is below the mean over the parties. While the largest lag is over `allowed_lag`, the group
plays a policy that favours that party.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from analysis.coexistence.average_reward import best_policy, bias_span
from analysis.coexistence.model import Policy
from analysis.coexistence.solver import Optimum

#: An optimum is steered if the bias span of some party's normalised service exceeds this.
STEERED_SPAN_SLOTS = 200
LEAST_LAG_SLOTS = 200.0
#: The relative increase in the price of a favoured party's packets, under proportional fairness.
PRICE_INCREASE = 0.25
#: A party with less of a channel than this is not steered, since one packet would outweigh any lag.
LEAST_SHARE = 1e-3
#: A lag goes on growing until the favouring policy takes hold. The allowance is this many mean delays.
DELAYS = 3


def allowed_lag(slots: int) -> float:
    """It outgrows random fluctuations, which go as sqrt(slots). So steering dies out in the long run."""
    return max(LEAST_LAG_SLOTS, float(slots ** (2 / 3)))


@dataclass(frozen=True, eq=False)
class Steering:
    targets: dict[int, float]  #: the parties' optimal throughputs, by entry
    policies: tuple[Policy, ...]  #: the one that favours each party
    delay_slots: float  #: the largest mean growth of a lag under the policy that favours its party
    change_slots: float  #: the largest loss from switching to such a policy, in slots of the optimum

    def tolerance_packets(self, slots: int) -> float:
        """An allowance for how far a party, or their sum, is from its share after so many slots."""
        lag = (allowed_lag(slots) + DELAYS * self.delay_slots) * (len(self.targets) - 1)
        # A round trip between two parties' limits takes four allowed lags. This integrates its rate.
        round_trips = 3 * slots / (4 * allowed_lag(slots))
        return min(lag + round_trips * self.change_slots, slots) * sum(self.targets.values())


@lru_cache(maxsize=64)
def steering_for(optimum: Optimum) -> Steering | None:
    """None unless it is a fair optimum whose shares converge slowly."""
    model, prices, shares = optimum.model, optimum.prices, optimum.throughputs
    if prices is None or not model.reacts:
        return None
    parties = np.flatnonzero(model.influenced() & (shares > LEAST_SHARE * max(model.setting.capacities)))
    in_slots = [(np.arange(len(shares)) == entry) / shares[entry] for entry in parties]
    spans = (bias_span(model, policy, weights) for policy in optimum.policies for weights in in_slots)
    if len(parties) < 2 or not any(slots > STEERED_SPAN_SLOTS for slots in spans):
        return None
    bonus = PRICE_INCREASE * (prices @ shares) / len(parties)
    policies = [model.deterministic(best_policy(model, prices + bonus * own)[0].actions) for own in in_slots]
    delay = max(bias_span(model, policy, own) for policy, own in zip(policies, in_slots, strict=True))
    change = max(bias_span(model, policy, prices / (prices @ shares)) for policy in policies)
    return Steering({int(entry): float(shares[entry]) for entry in parties}, tuple(policies), delay, change)
