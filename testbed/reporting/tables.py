"""The tables of a run's page."""

from collections.abc import Iterator, Mapping
from typing import Any

from testbed.reporting.content import MAX_ROWS, MISSING, Table, listed, number, percent
from testbed.reporting.digest import Digest
from testbed.reporting.view import RunView
from testbed.results.delays import EXACT_DELAYS

_GROUP_DEFAULTS: dict[str, Any] = {
    "channel": None,
    "arrival": None,
    "buffer": 1,
    "join": 0,
    "leave": None,
    "trace": [],
}
_LONGEST_VALUE = 120


def flatten(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested mappings, by dotted path."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from flatten(item, f"{path}.{key}" if path else str(key))
    else:
        yield path, value


def show(value: Any) -> str:
    """A setting, much as a scenario would have it.

    >>> show([0.1 + 0.2, None, True]), show({"a": 2.4e9})
    ('[0.3, null, true]', '{a: 2400000000}')
    """
    if isinstance(value, Mapping):
        text = "{" + ", ".join(f"{key}: {show(item)}" for key, item in value.items()) + "}"
    elif isinstance(value, list | tuple):
        text = "[" + ", ".join(map(show, value)) + "]"
    elif value is None or isinstance(value, bool):
        text = {None: "null", True: "true", False: "false"}[value]
    else:
        text = f"{value:.12g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def throughputs(view: RunView) -> Table:
    """All nodes, the groups of several, then single nodes."""
    parts = [("All nodes", slice(None))]
    if len(view.groups) > 1:
        pairs = zip(view.groups, view.group_nodes, strict=True)
        parts += [(f"{g['name']} (all {g['count']:,})", nodes) for g, nodes in pairs if g["count"] > 1]
    parts += [(name, slice(node, node + 1)) for node, name in enumerate(view.names[:MAX_ROWS])]
    total, rows = view.summary["throughput"], []
    digits = 6 if 0 < total < 0.01 * len(view.names) else 4
    for name, nodes in parts:
        mean, interval = view.measured(nodes)
        expected = view.theory.get("throughput") if nodes == slice(None) else view.expected(nodes)
        attempts = sum(node["attempts"] for node in view.summary["nodes"][nodes])
        theory = [number(expected, digits=digits)] if view.theory else []
        rows.append(
            [
                name,
                number(mean, interval, digits),
                *theory,
                percent(mean / total if total else None),
                number(attempts, digits=digits),
            ]
        )
    header = ["Node", "Throughput", *([view.theory_word.title()] if view.theory else []), "Share", "Attempts"]
    note = f"Throughput is in {view.unit}, attempts in transmissions per slot. {view.interval_method}"
    if len(view.names) > MAX_ROWS:
        note += f" These are the first {MAX_ROWS} nodes; summary.json has all {len(view.names):,}."
    return Table("Throughput", header, rows, note)


def delay_cells(digest: Digest, series: slice) -> list[str]:
    """The cells under `DELAY_HEADER`."""
    delays = digest.delays
    if not (packets := int(delays.counts[series].sum())):
        return ["0", *[MISSING] * 5]
    slots = [*(delays.quantile(series, share) for share in (0.5, 0.95, 0.99)), delays.longest[series].max()]
    return [f"{packets:,}", f"{delays.sums[series].sum() / packets:,.2f}", *(f"{slot:,}" for slot in slots)]


DELAY_HEADER = ["Packets", "Mean", "Median", "95%", "99%", "Longest"]


def delay_note(digests: list[Digest]) -> str:
    rounded = any(digest.delays.longest.max() > EXACT_DELAYS for digest in digests)
    return f"Percentiles above {EXACT_DELAYS:,} slots are good to 1%." if rounded else ""


def delays(view: RunView, digest: Digest) -> Table:
    parts = [(series.name, slice(row, row + 1)) for row, series in enumerate(view.series)]
    if len(parts) > 1:
        parts.insert(0, ("All nodes", slice(None)))
    rows = [[name, *delay_cells(digest, series)] for name, series in parts]
    return Table("Delay in slots", ["Node", *DELAY_HEADER], rows, delay_note([digest]))


def learning(periods: list[dict[str, Any]], target: float) -> Table:
    rows = [
        [
            f"{period['start']:,} to {period['stop']:,}",
            number(period["throughput"]),
            number(period["optimum"]),
            percent(period["share_of_optimum"]),
            MISSING if period["slots_to_target"] is None else f"{period['slots_to_target']:,}",
            MISSING if period.get("regret") is None else f"{round(period['regret']):,}",
        ]
        for period in periods
    ]
    header = ["Slots", "Throughput", "Optimum", "Reached", f"Slots to {target:.0%}", "Regret"]
    note = "Throughput is that of the last third of each period. Regret is in packets, over all of it."
    return Table("Learning", header, rows, note)


def faults(view: RunView) -> Iterator[Table]:
    if reasons := view.summary["void_reasons"]:
        rows = [[reason, f"{count:,}"] for reason, count in reasons.items()]
        yield Table("Void slots", ["Reason", "Slots"], rows, "A void slot is repeated, and enters no metric.")
    if gaps := view.summary["gaps"]:
        rows = [
            [listed(gap["nodes"]), *(f"{gap[key]:,}" for key in ("first_slot", "last_slot", "slots"))]
            for gap in gaps
        ]
        yield Table("Gaps", ["Missing nodes", "First slot", "Last slot", "Slots"], rows)


def groups(entries: list[dict[str, Any]], title: str = "Nodes", note: str = "") -> Table:
    rows = []
    for entry in entries:
        settings = [
            f"{key}: {show(value)}"
            for key, value in entry.items()
            if key not in ("name", "mac", "count") and value not in (None, _GROUP_DEFAULTS.get(key))
        ]
        rows.append([entry["name"], entry["mac"], ", ".join(settings), f"{entry['count']:,}"])
    return Table(title, ["Name", "Protocol", "Settings", "Count"], rows, note, left=3)


def provenance(view: RunView) -> Table:
    made = view.run.provenance
    rows = [
        ["Run folder", view.run.path.resolve().name if view.run.path else "not stored"],
        ["Started", made["started"]],
        ["Took", f"{made['seconds']:,.1f} s"],
        ["Seed", str(made["seed"])],
        ["Link model", show(view.scenario["link"])],
        ["Software", ", ".join(f"{name} {version}" for name, version in made["versions"].items() if version)],
        ["Platform", made["platform"]],
        *([f"SHA-256 of {file}", digest] for file, digest in made["input_sha256"].items()),
    ]
    return Table("Provenance", [], rows, left=2)
