"""From the rows of a trace to each node's arrivals."""

import dataclasses
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from nodes.errors import InputError
from nodes.mac.agent import GroupSpec
from nodes.traffic.sources import MAX_PACKETS_A_SLOT, MODELS, Trace, pack_trace
from nodes.validation import PlacedError, choices_hint, keyword
from testbed.scenario.notes import ScenarioNote
from testbed.scenario.schema import MAX_SLOTS
from testbed.scenario.trace_formats import column_of, table_rows

#: For one entry of `nodes`: its nodes, times the slots with arrivals at the busiest of them.
MAX_ENTRIES = 2_000_000
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,.' \u2019])\d{3}(\1\d{3})*(?:(?!\1)[.,]0{1,2})?")
_NUMBER = re.compile(r"\+?\d{1,20}([.,]\d{0,20})?([eE][-+]?\d{1,2})?")


class TraceRow(NamedTuple):
    place: str  #: in the file, such as "line 3"
    slot: int
    packets: int
    node: str | None  #: None if the file has no such column


def with_traces(groups: Sequence[GroupSpec]) -> list[GroupSpec]:
    """In place of a trace's file, each group gets the arrivals of its own nodes."""
    done = list(groups)
    for position, spec in enumerate(groups):
        if spec.traffic and MODELS.get(spec.traffic.model) is Trace:
            names = {name for each in groups for name in (each.name, *map(each.node_name, range(each.count)))}
            file = spec.traffic.parameters["file"]
            try:
                table = _table(spec, read_trace(spec.traffic.files["file"], file), names, file)
            except InputError as error:
                raise PlacedError(("nodes", position, "arrival", "file"), str(error)) from error
            traffic = dataclasses.replace(spec.traffic, files={"file": table})
            done[position] = dataclasses.replace(spec, traffic=traffic)
    return done


def _table(spec: GroupSpec, arrivals: Sequence[TraceRow], names: set[str], file: str) -> bytes:
    members = {spec.node_name(member): member for member in range(spec.count)}
    own: list[Counter[int]] = [Counter() for _ in range(spec.count)]
    common: Counter[int] = Counter()
    for place, slot, packets, node in arrivals:
        if node is None or node == spec.name:
            common[slot] += packets
        elif node in members:
            own[members[node]][slot] += packets
        elif node not in names:
            raise InputError(
                f"{file}, {place}: no node is named {node:.60}; {choices_hint(node, sorted(names))}"
            )
    if not common and not any(own):
        raise InputError(f"{file} has no row for {spec.name}; name its nodes in the column node")
    if spec.count * (len(common) + max(map(len, own))) > MAX_ENTRIES:
        raise InputError(f"{file} gives the nodes of {spec.name} over {MAX_ENTRIES} arrivals; shorten it")
    by_member = [common + counts for counts in own]
    if max(max(counts.values(), default=0) for counts in by_member) > MAX_PACKETS_A_SLOT:
        raise InputError(f"{file} gives a node over {MAX_PACKETS_A_SLOT} packets in one slot")
    return pack_trace(by_member)


@lru_cache(maxsize=2)  # every point of a sweep asks
def read_trace(content: bytes, file: str) -> list[TraceRow]:
    rows = table_rows(content, file)
    where, header = next(rows)
    columns = _columns(header, f"{file}, {where}")
    arrivals = []
    for place, cells in rows:
        try:
            values = {name: cells[at] if at < len(cells) else "" for name, at in columns.items()}
            if empty := [name for name, value in values.items() if not value]:
                raise ValueError(f"{empty[0]} is empty; fill it in, or remove the row")
            slot = _whole(values["slot"], "slot", MAX_SLOTS)
            packets = _whole(values.get("packets", "1"), "packets", MAX_PACKETS_A_SLOT)
        except ValueError as error:
            raise InputError(f"{file}, {place}: {error}") from None
        arrivals.append(TraceRow(place, slot, packets, values.get("node")))
    if not arrivals:
        raise InputError(f"{file} has no row under its header")
    if "packets" in columns and keyword(header[columns["packets"]].lstrip("#")) == "packet":
        return _with_true_counts(arrivals, f"{file}, {where}")
    return arrivals


def _with_true_counts(arrivals: list[TraceRow], where: str) -> list[TraceRow]:
    """A column named `packet` may hold counts or sequence numbers."""
    fix = "name it packets if it counts them, or id if it numbers them"
    by_node = defaultdict(list)
    for row in sorted(arrivals, key=lambda row: (row.slot, row.packets)):
        by_node[row.node].append(row.packets)
    in_file = [row.packets for row in arrivals]
    if _are_sequence_numbers([in_file]) or _are_sequence_numbers(by_node.values()):
        warnings.warn(
            f"{where}: read the column packet as sequence numbers; {fix}", ScenarioNote, stacklevel=1
        )
        return [row._replace(packets=1) for row in arrivals]
    if set(in_file) != {1}:
        warnings.warn(f"{where}: read the column packet as counts; {fix}", ScenarioNote, stacklevel=1)
    return arrivals


def _are_sequence_numbers(sequences: Iterable[list[int]]) -> bool:
    """Whether all go up by one. Counts often take a single such step."""
    steps = [after - before for numbers in sequences for before, after in pairwise(numbers)]
    return len(steps) > 1 and set(steps) == {1}


def _columns(header: list[str], where: str) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at, heading in enumerate(header):
        if (name := column_of(heading)) and columns.setdefault(name, at) != at:
            raise InputError(f"{where}: two columns are named {name}; keep one")
    if "slot" not in columns:
        raise InputError(f"{where}: cannot read the header; write it like slot,node,packets")
    if ignored := [heading for heading in header if heading and not column_of(heading)]:
        warnings.warn(
            f"{where}: ignored the column(s) {', '.join(ignored):.200}; a trace has slot, node and packets",
            ScenarioNote,
            stacklevel=1,
        )
    return columns


def _whole(text: str, column: str, most: int) -> int:
    """
    >>> [_whole(text, "slot", 10**9) for text in ("12", "12.0", "12,00", "1.2E+3", "1 200", "1,200,000")]
    [12, 12, 12, 1200, 1200, 1200000]
    """
    plain = text
    if grouped := _THOUSANDS.fullmatch(text):
        if re.fullmatch(r"\d+[.,]\d{3}", text):
            raise ValueError(f"{column} {text} is ambiguous; write whole numbers with no separator")
        plain = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(plain) or (value := Decimal(plain.replace(",", "."))) != int(value):
        raise ValueError(f"{column} is {text!r:.40}; it must be a whole number, 0 or more")
    if value > most:
        raise ValueError(f"{column} {text} is over the limit of {most}")
    return int(value)
