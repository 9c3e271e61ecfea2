"""`testbed summary`, and the table that `testbed run` ends with."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli import options
from testbed.cli.output import console, new_table, number, print_json, say

if TYPE_CHECKING:
    from testbed.results.run import Run

_MAX_ROWS = 24


def summary(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    as_json: options.JsonOption = False,
) -> None:
    """Print a stored run's summary."""
    from testbed.results.run import load_run

    run = load_run(folder)
    print_summary(run, as_json)
    for note in () if as_json else run.summary.get("notes", ()):  # `testbed run` warns of these at its start
        say(f"note: {note}")


def print_summary(run: "Run", as_json: bool) -> None:
    from testbed.results.alerts import extent

    values = run.summary
    if as_json:
        return print_json(values | {"path": str(run.path)})
    state = "" if values["complete"] else ", INCOMPLETE"
    say(f"{values['scenario']} on the {values['radio']} radio: {extent(values)}{state}\n")
    if values["measured_slots"]:
        console().print(_table(values))
        say("")
    for line in _remarks(run):
        say(line)
    if run.path:
        say(f"run folder: {run.path}")


def _table(values: dict[str, Any]) -> Any:
    theory = values["theory"] or {}
    predicted = {node["name"]: node for node in theory.get("nodes") or ()}
    heading = "optimum" if theory.get("kind") == "bound" else "theory"
    table = new_table("node", "throughput", *([heading] if theory else []), "attempts")

    def add(name: str, measured: dict[str, Any], expected: dict[str, Any]) -> None:
        cells = [number(measured[key], measured[f"{key}_ci"]) for key in ("throughput", "attempts")]
        table.add_row(name, cells[0], *([number(expected.get("throughput"))] if theory else []), cells[1])

    nodes = values["nodes"]
    shown = nodes if len(nodes) <= _MAX_ROWS else nodes[: _MAX_ROWS // 2]
    for node in shown:
        add(node["name"], node, predicted.get(node["name"], {}))
    if len(shown) < len(nodes):
        table.add_row(f"({len(nodes) - len(shown)} more in --json)")
    table.add_section()
    add("total", values, theory)
    return table


def _remarks(run: "Run") -> list[str]:
    from testbed.results.alerts import receiver_alerts
    from testbed.results.metrics import names_in
    from testbed.theory.prediction import is_rough, standing

    values = run.summary
    theory, lines = values["theory"] or {}, []
    for key, words in names_in("line").items():
        if values.get(key) is not None:
            word = "theory, roughly" if is_rough(theory, key) else "theory"
            word = "at the optimum" if theory.get("kind") == "bound" else word
            beside = "" if theory.get(key) is None else f" ({word} {number(theory[key])})"
            lines.append(f"{words}: {number(values[key], values.get(f'{key}_ci'))}{beside}")
    for name, mean in values.get("metrics", {}).items():
        lines.append(f"metrics.{name}: {number(mean, values['metrics_ci'][name])}")
    if values["drops"]:
        lines.append(f"dropped: {number(values['drops'])} packets per slot")
    if len(values["channels"]) > 1:
        lines.append(
            "channels: " + ", ".join(f"{c['name']} {number(c['throughput'])}" for c in values["channels"])
        )
    lines += [*values.get("alerts", ()), *receiver_alerts(run)]
    if values["void_slots"]:
        lines.append(
            f"void slots: {values['void_slots']:,}, mostly because: {next(iter(values['void_reasons']))}"
        )
    for gap in values["gaps"][:5]:
        lines.append(
            f"gap: {', '.join(gap['nodes'][:4])} away in slots {gap['first_slot']} to {gap['last_slot']}"
        )
    if learning := values["learning"]:
        lines.append("learning: " + str(learning.get("text", learning)))
        lines += learning.get("notes", ())
    if theory:
        lines += [
            f"theory ({standing(theory)}): {theory['method']}",
            *(f"note: {n}" for n in theory.get("notes", ())),
        ]
    elif values["no_theory"]:
        lines.append(f"no theory: {values['no_theory']}")
    if values["error"]:
        lines.append(f"stopped early: {values['error']}")
    return lines
