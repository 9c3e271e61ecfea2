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

    Exits 3 on a difference that is no known erratum or gap, and on any change in a known gap.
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
            numbers = (_number(row[key]) for key in ("paper", "theory", "measured"))
            grid.add_row(row["label"], *numbers, _number(row["standard_error"], 2), _verdict(row))
        console().print(grid)
        say(_paragraph(table["note"]) + "\n" if table["note"] else "")
    for figure in paper["figures"]:
        if figure["claims"]:
            say(figure["title"])
            for claim in figure["claims"]:
                say(_paragraph(f"[{_verdict(claim)}] {claim['statement']}. Ours: {claim['evidence']}.", "  "))
            say("")
    for erratum in paper["errata"]:
        say(_paragraph(f"Erratum ({erratum['name']}): {erratum['explanation']}"))
        say(_paragraph(f"Covers {_some(erratum['cells'])}.", "  ") + "\n")
    for gap in paper["gaps"]:
        say(_paragraph(f"Not reproduced ({gap['name']}): {gap['explanation']}"))
        for cell, values in zip(gap["cells"], gap["pinned"], strict=True):
            say(_paragraph(f"Covers {cell}. Pinned at {', '.join(map(_number, values))}.", "  "))
        say("")


def _print_verdict(result: dict[str, Any]) -> None:
    from testbed.reproduce.comparison import VERDICTS

    grid = new_table("paper", *VERDICTS, "figures")
    for paper in result["papers"]:
        counts = (paper["verdicts"][verdict] for verdict in VERDICTS)
        grid.add_row(paper["name"], *map(str, counts), str(len(paper["figures"])))
    console().print(grid)
    for paper in result["papers"]:
        for table in paper["tables"]:
            for row in table["rows"]:
                for problem in row["problems"]:
                    say(f"{paper['name']}, {table['title']}, {row['label']}: {problem}")
        for figure in paper["figures"]:
            for claim in figure["claims"]:
                for problem in claim["problems"]:
                    say(f"{paper['name']}, {figure['title']}: {problem}: {claim['statement']}")
        for problem in paper["problems"]:
            say(f"{paper['name']}, {problem}")
    say("\nEvery difference is a known one." if result["passed"] else "\nSome differences are unexplained.")
    if gaps := sum(paper["verdicts"]["not reproduced"] for paper in result["papers"]):
        say(f"Values and claims that are not reproduced: {gaps}.")
    say(f"figures and reproduction.json: {result['folder']}")


def _verdict(checked: dict[str, Any]) -> str:
    """Of a row or a claim, with the name of its erratum or gap."""
    if checked["verdict"] == "differs":
        return "DIFFERS"
    cause = checked.get("erratum") or checked["gap"]
    return f"{checked['verdict']}: {cause}" if cause else str(checked["verdict"])


def _some(cells: list[str], most: int = 4) -> str:
    rest = [f"and {len(cells) - most} more, marked above"] if len(cells) > most else []
    return "; ".join(cells[:most] + rest)


def _number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else f"{round(value, 12) + 0.0:.{digits}g}"


def _paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, min(console().width, 110), initial_indent=indent, subsequent_indent=indent * 2)
