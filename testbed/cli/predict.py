"""`testbed predict`."""

from typing import Any

from testbed.cli import options
from testbed.cli.output import console, new_table, number, print_json, say

_MAX_ROWS = 24


def predict(
    scenario: options.ScenarioArgument,
    assignments: options.SetOption = None,
    radio: options.RadioOption = None,
    slots: options.SlotsOption = None,
    seed: options.SeedOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Print what theory expects of a scenario."""
    from testbed.theory import predict as theory

    found = theory.predict(options.load(scenario, assignments, radio, slots, seed))
    print_json(found) if as_json else print_prediction(found)


def print_prediction(found: dict[str, Any]) -> None:
    from testbed.results.metrics import names_in
    from testbed.theory.prediction import is_rough, standing

    say(f"{found['method']} ({standing(found)})\n")
    console().print(_table(found))
    say("")
    for key, name in names_in("line").items():
        if found.get(key) is not None:
            say(f"{name}: {number(found[key])}" + (" (rough)" if is_rough(found, key) else ""))
    details = found["details"]
    for part in [details, *details.get("parts", ())[:_MAX_ROWS]]:
        if line := scalars(part):
            say(line)
    if equilibria := details.get("equilibria"):
        words = (
            f"{each['backlog']:.4g} ({'stable' if each['stable'] else 'unstable'})" for each in equilibria
        )
        say(f"equilibria of the backlog: {', '.join(words)}")
    for note in found["notes"]:
        say(f"note: {note}")


def scalars(values: dict[str, Any]) -> str:
    """The numbers among `values`, on one line."""
    return ", ".join(
        f"{key} {value:.6g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in values.items()
        if type(value) in (int, float)
    )


def _table(found: dict[str, Any]) -> Any:
    from testbed.theory.prediction import merge_equal_nodes

    table = new_table("node", "throughput", "attempts")
    rows = list(merge_equal_nodes(found).items())
    for name, node in rows[:_MAX_ROWS]:
        table.add_row(name, number(node["throughput"]), number(node["attempts"]))
    if len(rows) > _MAX_ROWS:
        table.add_row("(more in --json)")
    table.add_section()
    table.add_row("total", number(found["throughput"]), number(found["attempts"]))
    return table
