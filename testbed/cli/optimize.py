"""`testbed optimize`."""

from typing import Annotated, Any

import typer

from testbed.cli import options
from testbed.cli.output import print_json, say
from testbed.cli.predict import print_prediction, scalars


def _number(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="X", help=text)


def optimize(
    scenario: options.ScenarioArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            "--vary", metavar="PATH", help="aloha.q, aloha.q=LOW:HIGH or aloha.q=A,B,C. Repeatable."
        ),
    ],
    objective: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="throughput (default), backlogged-delay, mix or utility."),
    ] = None,
    weight: Annotated[
        float | None, _number("--weight", "mix is X throughput + (1 - X) / backlogged delay.")
    ] = None,
    energy_cost: Annotated[
        float | None, _number("--energy-cost", "utility is throughput - X attempts.")
    ] = None,
    min_jain: Annotated[float | None, _number("--min-jain", "The least Jain fairness to accept.")] = None,
    max_delay: Annotated[
        float | None, _number("--max-delay", "The longest backlogged delay to accept.")
    ] = None,
    game: Annotated[bool, typer.Option("--game", help="Find the Nash equilibrium of selfish nodes.")] = False,
    assignments: options.SetOption = None,
    radio: options.RadioOption = None,
    slots: options.SlotsOption = None,
    seed: options.SeedOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Find the parameters that theory rates best."""
    from testbed.theory import optimize as theory

    found = theory.optimize(
        options.load(scenario, assignments, radio, slots, seed),
        vary,
        objective,
        weight=weight,
        energy_cost=energy_cost,
        min_jain=min_jain,
        max_delay=max_delay,
        game=game,
    )
    if as_json:
        return print_json(found)
    best = (
        f"{path}={format(value, '.7g' if isinstance(value, float) else '')}"
        for path, value in found["best"].items()
    )
    say(f"{'equilibrium' if game else 'best'} for {found['objective']}: {', '.join(best)}")
    if game:
        for equilibrium in found["game"]["equilibria"][:10]:
            say(f"  each node at {scalars(equilibrium)}")
    elif found["objective"] in ("mix", "utility"):
        say(scalars({found["objective"]: found["value"]}))
    say("")
    print_prediction(found)
