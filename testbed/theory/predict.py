"""The theory of a scenario: cut it into channels and phases, solve each, and add them up."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from analysis.errors import Unsolvable
from analysis.metrics import jain_index
from analysis.numerics import Floats
from nodes.mac.agent import GroupSpec
from testbed.results.metrics import predicted_keys
from testbed.scenario.load import ScenarioLike, load_scenario
from testbed.scenario.model import Scenario
from testbed.scenario.notes import left_out, modem_mismatch
from testbed.theory.cell import Cell, ChannelTheory, NetworkTheory, Solution, theory_of
from testbed.theory.prediction import NoTheory, Prediction, json_value, prediction, refuse_if_loose
from testbed.theory.scope import refuse_uncovered

MAX_CELLS = 200

#: A run's summary, its learning figures and its validation all ask about one `Scenario`.
_solved: WeakKeyDictionary[Scenario, Prediction] = WeakKeyDictionary()


@dataclass(frozen=True)
class Part:
    cell: Cell
    solution: Solution
    channel: int
    share: float  #: of the measured slots
    capacity: float


def predict(scenario: ScenarioLike, values: Mapping[str, Any] | None = None) -> Prediction:
    """Long-run values in the keys of a run's summary, with `method`, `kind`, `notes` and `details`.

    `scenario` and `values` are as for `run`. Raises NoTheory, with the reason, where no model applies,
    or where the model is too loose to use.
    """
    scenario = load_scenario(scenario, values)
    found = estimate(scenario)
    refuse_if_loose(found, sum(scenario.capacities))
    return found


def estimate(scenario: Scenario) -> Prediction:
    """As `predict`, however loose. For a model's `details`, and for checks that count its tolerance."""
    if scenario not in _solved:
        _solved[scenario] = _estimate(scenario)
    return deepcopy(_solved[scenario])


def _estimate(scenario: Scenario) -> Prediction:
    theory = _network_theory(scenario)
    found = Prediction(theory.predict(scenario)) if theory else _by_channel(scenario)
    if paths := left_out(scenario):
        link = scenario.link_entry
        name = f"link: {link}" if isinstance(link, str) else "the scenario's link"
        found["leaves_out"] = paths
        found["notes"].insert(0, f"Theory assumes {name}, and leaves out {', '.join(paths)}.")
    if mismatch := modem_mismatch(scenario):
        found["notes"].insert(0, f"Theory does not describe this run: {mismatch}.")
    return found


def _by_channel(scenario: Scenario) -> Prediction:
    parts = _solve(scenario, explain=True)
    attempts = _rates(scenario.groups, parts)[1]
    unknown = {group.name for part in parts if _hides_shares(part.solution) for group in part.cell.groups}

    counts = [group.count for group in scenario.groups]
    hidden = np.repeat([group.name in unknown for group in scenario.groups], counts).tolist()

    def known(rates: Floats) -> list[float | None]:
        return [None if hide else rate for hide, rate in zip(hidden, rates.tolist(), strict=True)]

    solutions = [part.solution for part in parts]
    tolerance = _tolerance(parts)
    notes = _unique(note for each in solutions for note in (*each.notes, *each.withheld.values()))
    rough = [key for each in solutions for key in (*each.rough, *["jain"] * (each.jain is not None))]
    if len({part.cell.start for part in parts}) > 1:
        notes.append("Nodes join or leave, so these values average the steady states of the phases between.")
    return prediction(
        scenario.groups,
        method="; ".join(_unique(part.solution.method for part in parts)) or "no node is active",
        kind="exact" if tolerance is None else "approximate",
        node_throughputs=known(_node_throughputs(scenario, parts)),
        node_attempts=None
        if any("attempts" in each.withheld for each in solutions)
        else known(np.repeat(attempts, counts)),
        tolerance=tolerance,
        rough=rough,
        notes=notes,
        details=_details(parts),
        **_totals(scenario, parts),
    )


def predict_totals(scenario: Scenario) -> dict[str, Any]:
    """The `kind` and the network-wide values of `predict`, at a fraction of its cost."""
    if _network_theory(scenario):
        return {key: value for key, value in predict(scenario).items() if key in (*predicted_keys(), "kind")}
    parts = _solve(scenario, explain=False)
    totals, tolerance = json_value(_totals(scenario, parts)), _tolerance(parts)
    refuse_if_loose(totals | {"tolerance": tolerance}, sum(scenario.capacities))
    return {"kind": "exact" if tolerance is None else "approximate", **totals}


def cells(scenario: Scenario, explain: bool = False) -> list[Cell]:
    """One for each channel in use, in each interval of the measured slots without a join or a leave."""
    changes = {slot for group in scenario.groups for slot in (group.join, group.leave) if slot is not None}
    edges = sorted(
        {scenario.warmup, scenario.slots} | {s for s in changes if scenario.warmup < s < scenario.slots}
    )
    if len(edges) > MAX_CELLS:
        raise NoTheory(f"nodes join or leave at more than {MAX_CELLS} different slots, too many to enumerate")
    found = []
    for start, stop in pairwise(edges):
        by_channel: dict[int, list[GroupSpec]] = {}
        for group in scenario.groups:
            if group.active(start):
                by_channel.setdefault(group.channel or 0, []).append(group)
        window = scenario.fairness_window or scenario.slots - scenario.warmup
        for _, groups in sorted(by_channel.items()):
            found.append(Cell(tuple(groups), scenario.network, scenario.link, start, stop, window, explain))
    return found


def _solve(scenario: Scenario, explain: bool) -> list[Part]:
    parts = []
    for cell, model in [(cell, _model(cell)) for cell in cells(scenario, explain)]:
        try:
            solution = model(cell)
        except Unsolvable as error:
            raise NoTheory(str(error)) from error
        channel = cell.groups[0].channel or 0
        share = (cell.stop - cell.start) / (scenario.slots - scenario.warmup)
        parts.append(Part(cell, solution, channel, share, scenario.capacities[channel]))
    return parts


def _network_theory(scenario: Scenario) -> NetworkTheory | None:
    theories = map(theory_of, scenario.groups)
    found = next((theory for theory in theories if isinstance(theory, NetworkTheory)), None)
    if found:
        multi_channel_first = sorted(scenario.groups, key=lambda group: theory_of(group) is not found)
        refuse_uncovered(multi_channel_first, scenario.network, scenario.link)
    return found


def _model(cell: Cell) -> Callable[[Cell], Solution]:
    first, solve = cell.groups[0], None
    for group in cell.groups:
        if not isinstance(theory := theory_of(group), ChannelTheory):
            raise NoTheory(f"{group.name} runs {group.mac}, and only the built-in protocols have a model")
        solve = solve or theory.solve
        if group.mac != first.mac and not (theory.mixes and theory.solve is solve):
            raise NoTheory(f"no model covers {first.mac} and {group.mac} on one channel")
        if group.arrival is not None and not (theory.queues or (theory.single_queue and cell.size == 1)):
            raise NoTheory(f"the model of {group.mac} needs saturated nodes, but {group.name} has an arrival")
    assert solve is not None
    refuse_uncovered(cell.groups, cell.network, cell.link)
    return solve


def _tolerance(parts: list[Part]) -> float | None:
    """None if every part is exact."""
    if all(part.solution.kind == "exact" for part in parts):
        return None
    return sum(part.share * part.capacity * part.solution.tolerance for part in parts)


def _hides_shares(solution: Solution) -> bool:
    return solution.monopoly or "nodes" in solution.withheld


def _rates(groups: Sequence[GroupSpec], parts: list[Part]) -> tuple[Floats, Floats]:
    """Throughput and attempts, for one node of each group."""
    position = {group.name: index for index, group in enumerate(groups)}
    throughput, attempts = np.zeros((2, len(groups)))
    for part in parts:
        members = [position[group.name] for group in part.cell.groups]
        throughput[members] += part.share * part.capacity * np.array(part.solution.throughput)
        attempts[members] += part.share * np.array(part.solution.attempts)
    return throughput, attempts


def _node_throughputs(scenario: Scenario, parts: list[Part]) -> Floats:
    throughputs = np.zeros(len(scenario.names))
    for part in parts:
        by_group = part.solution.node_throughputs or part.solution.throughput
        for group, own in zip(part.cell.groups, by_group, strict=True):
            throughputs[group.first : group.first + group.count] += part.share * part.capacity * np.array(own)
    return throughputs


def _totals(scenario: Scenario, parts: list[Part]) -> dict[str, float | None]:
    counts = np.array([group.count for group in scenario.groups])
    throughput, attempts = _rates(scenario.groups, parts)
    totals: dict[str, float | None] = dict.fromkeys(predicted_keys())
    totals |= {"throughput": counts @ throughput, "attempts": counts @ attempts}

    steady = all(part.share == 1 for part in parts)
    solutions = [part.solution for part in parts]
    # The long-run index says little about nodes with long capture periods.
    long_captures = any(_hides_shares(solution) or solution.jain is not None for solution in solutions)
    if len(parts) == 1 and solutions[0].jain is not None and parts[0].cell.size == counts.sum():
        totals["jain"] = solutions[0].jain if steady or scenario.fairness_window is None else None
    elif scenario.fairness_window is None and throughput.any() and not long_captures:
        by_node = _node_throughputs(scenario, parts)
        totals["jain"] = jain_index(by_node / by_node.max())

    if steady and (queues := [solution.queues for solution in solutions if solution.queues is not None]):
        queue = reduce(add, queues)
        totals |= {"backlog": queue.backlog, "delay": queue.delay, "backlogged_delay": queue.backlogged_delay}
        if any(solution.monopoly for solution in solutions):  # Little's law counts packets that never leave
            totals["delay"] = None
    if steady and "age" in totals and parts and all(solution.age for solution in solutions):
        ages = [age for solution in solutions for age in solution.age or ()]
        totals["age"] = np.average(ages, weights=[g.count for part in parts for g in part.cell.groups])
    return totals | {key: None for solution in solutions for key in solution.withheld if key != "nodes"}


def _details(parts: list[Part]) -> dict[str, Any]:
    if len(parts) == 1:
        return parts[0].solution.details
    return {
        "parts": [
            {
                "channel": part.channel,
                "start": part.cell.start,
                "stop": part.cell.stop,
                "throughput": part.capacity
                * np.dot(part.solution.throughput, [g.count for g in part.cell.groups]),
                **part.solution.details,
            }
            for part in parts
        ]
    }


def _unique(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))
