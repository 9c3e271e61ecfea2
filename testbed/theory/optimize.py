"""The best parameters of a scenario according to its theory: for the network, or for selfish nodes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.search import Point, maximise_all
from nodes.errors import InputError
from testbed.scenario.load import ScenarioLike, load_scenario
from testbed.scenario.model import Scenario
from testbed.theory.game import RetryGame
from testbed.theory.goal import Goal, Totals, parse_goal
from testbed.theory.predict import predict, predict_totals
from testbed.theory.prediction import json_value
from testbed.theory.vary import Variable, parse_variable, values_at

FRONTIER_POINTS = 40


def optimize(
    scenario: ScenarioLike,
    vary: str | Sequence[str],
    objective: str | None = None,
    *,
    weight: float | None = None,
    energy_cost: float | None = None,
    min_jain: float | None = None,
    max_delay: float | None = None,
    game: bool = False,
    price: float | None = None,
) -> dict[str, Any]:
    """The prediction at the best values, with `best` ({path: value}), `objective`, `value` and `frontier`.

    Each entry of `vary` is `NODE.PARAMETER`, alone or followed by `=LOW:HIGH` or `=A,B,C`. A, B and C may be
    lists, and `compared` has the result of each. The objective is throughput (the default), backlogged-delay,
    mix (`weight` throughput + (1 - `weight`) / backlogged delay) or utility (throughput - `energy_cost`
    attempts). `max_delay` caps the backlogged delay. With `game`, each power-aloha node pursues the objective
    for itself and pays `price` for each transmission, and `best` is a symmetric Nash equilibrium.
    `game.team.price` is the price that makes the team's optimum one, or None if none does.
    """
    scenario = load_scenario(scenario)
    goal = parse_goal(scenario, objective, weight, energy_cost, min_jain, max_delay)
    variables = [parse_variable(scenario, text) for text in ([vary] if isinstance(vary, str) else vary)]
    paths = [variable.path for variable in variables]
    if not paths or len(set(paths)) < len(paths):
        raise InputError("name each parameter to vary once, as in --vary aloha.q")
    if price is not None and not game:
        raise InputError("a price steers selfish nodes, so it needs --game")
    if game:
        played = RetryGame(scenario, variables, goal, price or 0.0)
        q_retry, outcome = played.solve(team_q_retry=_Search(scenario, variables, goal).best()[0])
        best = {paths[0]: q_retry}
        extras: dict[str, Any] = {"frontier": [], "compared": [], "game": outcome}
    else:
        search = _Search(scenario, variables, goal)
        best = values_at(variables, search.best())
        extras = {"frontier": search.frontier(), "compared": search.compared()}
    found = predict(scenario.with_values(best))
    return {
        "best": best,
        "objective": goal.objective,
        "value": goal.value(found),
        **found,
        **json_value(extras),
    }


class _Search:
    """The search for the team's optimum, which remembers every point that it tried."""

    def __init__(self, scenario: Scenario, variables: list[Variable], goal: Goal) -> None:
        self.scenario, self.variables, self.goal = scenario, variables, goal
        self.seen: dict[Point, Totals] = {}
        self.refused: dict[Point, InputError] = {}

    def best(self) -> Point:
        domains, start = [v.domain for v in self.variables], tuple(v.current for v in self.variables)
        point = maximise_all(self._try, domains, start)
        if point not in self.seen:
            raise next(iter(self.refused.values()))
        if self.goal.violation(self.seen[point]) > 0:
            raise InputError(self._unmet(point))
        return point

    def _try(self, point: Point) -> tuple[float, float, bool]:
        try:
            totals = predict_totals(self.scenario.with_values(values_at(self.variables, point)))
            self.goal.require(totals)
            self.seen[point] = totals
        except InputError as error:
            self.refused[point] = error
        return self._score(point)

    def _score(self, point: Point) -> tuple[float, float, bool]:
        if (totals := self.seen.get(point)) is None:
            return -math.inf, 0.0, False
        return -self.goal.violation(totals), self.goal.merit(totals), totals["kind"] == "exact"

    def _unmet(self, point: Point) -> str:
        totals = self.seen[point]
        limits = [("jain", self.goal.min_jain), ("backlogged_delay", self.goal.max_delay)]
        reached = " and ".join(
            f"{key} {'none' if totals[key] is None else format(totals[key], '.4g')}"
            for key, limit in limits
            if limit is not None
        )
        where = ", ".join(f"{path}={value}" for path, value in values_at(self.variables, point).items())
        return (
            f"no values meet the constraints; the closest is {reached}, at {where}. Relax them or vary more"
        )

    def compared(self) -> list[dict[str, Any]]:
        """The best point tried with each combination of listed values, best first, or why it is skipped."""
        listed = [index for index, variable in enumerate(self.variables) if variable.choices]
        leaders: dict[Point, Point] = {}
        for point in sorted([*self.seen, *self.refused], key=self._score, reverse=True) if listed else ():
            leaders.setdefault(tuple(point[index] for index in listed), point)
        return [
            {
                "values": values_at(self.variables, point),
                "value": self.goal.value(self.seen[point]) if point in self.seen else None,
                "skipped": self._why_skipped(point),
            }
            for point in leaders.values()
        ]

    def _why_skipped(self, point: Point) -> str | None:
        if point in self.refused:
            return str(self.refused[point])
        return "misses the constraints" if self.goal.violation(self.seen[point]) > 0 else None

    def frontier(self) -> list[dict[str, Any]]:
        """The Pareto frontier of throughput and delay (or fairness) so far, by falling throughput."""
        delays = any(totals["backlogged_delay"] for totals in self.seen.values())
        key, sign = ("backlogged_delay", -1) if self.goal.min_jain is None and delays else ("jain", 1)
        known = [(point, totals) for point, totals in self.seen.items() if totals[key] is not None]
        known.sort(key=lambda pair: (-pair[1]["throughput"], -sign * pair[1][key]))
        front: list[dict[str, Any]] = []
        for point, totals in known:
            if not front or sign * (totals[key] - front[-1][key]) > 1e-4 * front[-1][key]:
                values = values_at(self.variables, point)
                front.append({"values": values, "throughput": totals["throughput"], key: totals[key]})
        kept = np.linspace(0, len(front) - 1, min(len(front), FRONTIER_POINTS)).round()
        return [front[int(index)] for index in kept]
