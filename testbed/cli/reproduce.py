"""`testbed reproduce`."""

import textwrap
from typing import Annotated, Any

import typer

from testbed.cli.options import JsonOption, OutOption
from testbed.cli.output import console, new_table, print_json, say


def reproduce(
    paper: Annotated[
        str | None,
        typer.Argument(
            metavar="[PAPER]",
            help="model-aware, multi-channel, power-aloha, mtoa or link-layer. Default: all.",
            show_default=False,
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Measure for fewer slots.")] = False,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Set the papers' results beside our theory and our measurements.

    Exits 3 on a difference that no known erratum explains.
    """
    from testbed.reproduce import reproduce as reproduce_papers

    result = reproduce_papers(paper, quick, out)
    if json:
        print_json(result)
    else:
        for done in result["papers"]:
            _print_paper(done)
        _print_verdict(result)
    if not result["passed"]:
        raise typer.Exit(3)


def _print_paper(paper: dict[str, Any]) -> None:
    say(f"== {paper['name']}: {paper['citation']}\n")
    for table in paper["tables"]:
        say(table["title"])
        grid = new_table("", "paper", "theory", "measured", "std. error")
        grid.add_column("verdict", overflow="fold")
        for row in table["rows"]:
            verdict = {"agrees": "agrees", "erratum": f"erratum: {row['erratum']}", "differs": "DIFFERS"}
            numbers = (_number(row[key]) for key in ("paper", "theory", "measured"))
            grid.add_row(row["label"], *numbers, _number(row["standard_error"], 2), verdict[row["verdict"]])
        console().print(grid)
        say(_paragraph(table["note"]) + "\n" if table["note"] else "")
    for erratum in paper["errata"]:
        say(_paragraph(f"Erratum ({erratum['name']}): {erratum['explanation']}") + "\n")


def _print_verdict(result: dict[str, Any]) -> None:
    grid = new_table("paper", "agree", "errata", "unexplained", "figures")
    for paper in result["papers"]:
        counts = (paper["verdicts"][verdict] for verdict in ("agrees", "erratum", "differs"))
        grid.add_row(paper["name"], *map(str, counts), str(len(paper["figures"])))
    console().print(grid)
    for paper in result["papers"]:
        for table in paper["tables"]:
            for row in table["rows"]:
                for problem in row["problems"]:
                    say(f"{paper['name']}, {table['title']}, {row['label']}: {problem}")
    say("\nNo difference is unexplained." if result["passed"] else "\nSome differences are unexplained.")
    say(f"figures and reproduction.json: {result['folder']}")


def _number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else f"{round(value, 12) + 0.0:.{digits}g}"


def _paragraph(text: str) -> str:
    return textwrap.fill(text, min(console().width, 110))
