"""What a prediction looks like, and the refusal to make one."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal

import numpy as np
import yaml

from analysis.metrics import jain_index
from nodes.errors import InputError
from nodes.mac.agent import GroupSpec
from testbed.results.display import Displayed
from testbed.results.metrics import predicted_keys

FORMAT_VERSION = 1
#: An approximation whose tolerance is over this fraction of its throughput is not given as a prediction.
LOOSEST = 0.25
#: The fraction of the capacity that errors are relative to, where a network delivers next to nothing.
LEAST_SCALE = 0.05

Kind = Literal["exact", "approximate", "bound"]


class NoTheory(InputError):
    """No model describes the scenario. The message says why."""


class TooLoose(NoTheory):
    """A model describes the scenario, but its tolerance is too wide for a prediction."""

    share = 0.0  #: the tolerance, as a fraction of the throughput


class Prediction(dict[str, Any], Displayed):
    """What `predict` returns: a dict of JSON values."""


for _dumper in (yaml.Dumper, yaml.SafeDumper):  # which know a dict only by its exact type
    yaml.add_representer(Prediction, yaml.SafeDumper.represent_dict, _dumper)


def prediction(
    groups: Sequence[GroupSpec],
    *,
    method: str,
    kind: Kind,
    node_throughputs: Sequence[float | None] | None = None,
    node_attempts: Sequence[float | None] | None = None,
    tolerance: float | None = None,
    rough: Collection[str] = (),
    notes: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
    **summary: float | None,
) -> Prediction:
    """A prediction in the keys of a run's summary, holding JSON values only.

    The node values go by node index, and throughputs are weighted by channel capacity. `throughput`,
    `attempts` and the long-run `jain` follow from them, unless given in `summary`, which also takes
    any other metric that is `predicted`, such as `delay`. `tolerance` is how far the true total throughput
    may lie from an approximate one. `rough` names the values that `kind` does not hold for.
    """
    names = [group.node_name(member) for group in groups for member in range(group.count)]
    unknown: list[float | None] = [None] * len(names)
    throughputs = unknown if node_throughputs is None else json_value(node_throughputs)
    attempts = unknown if node_attempts is None else json_value(node_attempts)
    values = dict.fromkeys(predicted_keys()) | {
        "throughput": _total(throughputs),
        "attempts": _total(attempts),
        "jain": _jain(throughputs),
    }
    if extra := summary.keys() - values.keys():
        raise TypeError(f"not summary keys: {sorted(extra)}")
    values = json_value(values | summary)
    given = [key for key, value in values.items() if value is not None] + ["nodes"] * (
        None not in throughputs
    )
    promised = {"exact": given, "approximate": ["throughput", "nodes"], "bound": ["throughput"]}[kind]
    entries = {
        "format_version": FORMAT_VERSION,
        "method": method,
        "kind": kind,
        "tolerance": json_value(tolerance),
        "stands_behind": [key for key in given if key in promised and key not in rough],
        "leaves_out": [],
        **values,
        "nodes": [
            {"name": name, "throughput": throughput, "attempts": attempt}
            for name, throughput, attempt in zip(names, throughputs, attempts, strict=True)
        ],
        "notes": list(notes),
        "details": json_value(details or {}),
    }
    return Prediction(entries)


def refuse_if_loose(found: Mapping[str, Any], capacity: float) -> None:
    throughput, tolerance = found["throughput"], found["tolerance"]
    share = (tolerance or 0.0) / max(throughput or 0.0, LEAST_SCALE * capacity)
    if share > LOOSEST:
        reason = (
            f"the approximation is too loose to use here, for its throughput could be off by {share:.0%}."
        )
        refusal = TooLoose(" ".join([reason, *found.get("notes", ())]).removesuffix("."))
        refusal.share = share
        raise refusal


def standing(theory: Mapping[str, Any]) -> str:
    """A prediction's kind, with what limits it.

    >>> standing({"kind": "approximate", "tolerance": 0.02, "leaves_out": ["radio.fading"]})
    'approximate for the link model alone, throughput within 0.02'
    """
    scope = " for the link model alone" if theory.get("leaves_out") else ""
    within = f", throughput within {theory['tolerance']:.2g}" if theory.get("tolerance") else ""
    return f"{theory['kind']}{scope}{within}"


def is_rough(theory: Mapping[str, Any], key: str) -> bool:
    """Whether a value of a prediction is only a guide. Older stored runs do not say."""
    return key not in theory.get("stands_behind", [key])


def merge_equal_nodes(found: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A prediction's nodes by name, with one entry for each run of numbered nodes with equal values."""
    merged = {}
    for _, run in groupby(
        found["nodes"], lambda n: (n["name"].rstrip("0123456789"), n["throughput"], n["attempts"])
    ):
        first, *others = run
        merged[f"each of {first['name']} to {others[-1]['name']}" if others else first["name"]] = first
    return merged


def json_value(value: Any) -> Any:
    """`value` in JSON's types, with None for every number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    return value


def _total(values: Sequence[Any]) -> float | None:
    return None if None in values else math.fsum(values)


def _jain(throughputs: Sequence[Any]) -> float | None:
    if None in throughputs or max(throughputs) <= 0:
        return None
    return jain_index(np.array(throughputs) / max(throughputs))
