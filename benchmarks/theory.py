"""CPU time of the theory, against one model run of the same scenario and against a dense solver."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.backlog import BacklogChain
from analysis.link import Link
from analysis.reception import reception
from analysis.stationary import stationary
from testbed import load_scenario, optimize, predict, run

PEER_SLOTS = 1_000_000


def seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    crowd = load_scenario("power-aloha", {"aloha.count": 200, "aloha.arrival": 0.002, "aloha.q_retry": 0.05})
    players = load_scenario("power-aloha", {"aloha.count": 10, "aloha.arrival": 0.05, "aloha.scheme": "same"})
    backoffs = load_scenario({"nodes": [{"mac": "eb-aloha", "window": 4, "count": 3}]})
    bandits = load_scenario("mtoa-g", {"slots": 10**7})
    both = ["bandit.null_actions", "bandit.reset_window"]
    jobs = [
        ("predict, 200 power-aloha nodes", crowd, lambda: predict(crowd)),
        ("Nash equilibria, 10 nodes", players, lambda: optimize(players, "aloha.q_retry", game=True)),
        ("predict, joint chain of 3 eb-aloha nodes", backoffs, lambda: predict(backoffs)),
        ("best L and M of mtoa-g, 100 nodes", bandits, lambda: optimize(bandits, both, min_jain=0.99)),
    ]
    for name, scenario, work in jobs:
        peer = scenario.with_values({"radio": "model", "record": "summary", "slots": PEER_SLOTS})
        run(peer, slots=2000, store=False, theory=False)  # compiles
        theory, simulation = seconds(work), seconds(lambda peer=peer: run(peer, store=False, theory=False))
        print(f"{name}: {theory:.3f} s, {theory / simulation:.2f} times one model run of 10^6 slots")

    levels = np.full(5, 0.2)
    moves = BacklogChain(reception(Link.capture(), levels, levels, 1000), 0.001, 0.01).transitions
    balance = np.vstack([(moves.T - np.eye(len(moves)))[1:], np.ones(len(moves))])
    ours = seconds(lambda: stationary(moves))
    dense = seconds(lambda: np.linalg.solve(balance, np.eye(len(moves))[-1]))
    print(f"stationary distribution, 1001 states: {ours:.3f} s, {ours / dense:.2f} times LAPACK's solve")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
