"""Running the papers' modules, saving their figures, and gathering the verdict."""

import importlib
import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nodes.errors import InputError
from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import VERDICTS, Erratum, Figure, Gap, Item, PaperTable, Pin
from testbed.reproduce.known_gaps import cell_name, load_pins, with_pins
from testbed.reproduce.papers import PAPERS
from testbed.results.files import new_folder, write_json
from testbed.theory.prediction import json_value

FORMAT_VERSION = 1
FIGURE_FORMATS = ("png", "pdf")

log = logging.getLogger(__name__)


def reproduce(
    paper: str | None = None, quick: bool = False, out: str | os.PathLike[str] | None = None
) -> dict[str, Any]:
    """Reproduce one paper, or all. `passed` in the result is false if anything differs unexpectedly.

    The result is also saved as `reproduction.json` beside the figures, in `out` or in a new folder under
    `runs/`, and is brought up to date after each paper. `quick` makes the measurements shorter.
    """
    if paper is not None and paper not in PAPERS:
        raise InputError(f"there is no paper {paper!r}; use one of {', '.join(PAPERS)}")
    names = list(PAPERS) if paper is None else [paper]
    folder = new_folder(out, "runs", "reproduce")
    papers: list[dict[str, Any]] = []
    for name in names:
        log.info("reproducing %s", name)
        module = importlib.import_module(f"{__package__}.{PAPERS[name].module}")
        papers.append(_gather(name, module.reproduce(Bench(quick)), load_pins(name, quick), folder))
        complete = len(papers) == len(names)
        result = {
            "format_version": FORMAT_VERSION,
            "quick": quick,
            "complete": complete,
            "passed": complete and all(done["passed"] for done in papers),
            "folder": str(folder),
            "papers": papers,
        }
        write_json(folder / "reproduction.json", result)
    return result


def _gather(name: str, items: Iterable[Item], pins: dict[str, Pin], folder: Path) -> dict[str, Any]:
    tables, figures, unused = [], [], dict(pins)
    covered: defaultdict[Erratum | Gap, list[str]] = defaultdict(list)
    verdicts: Counter[str] = Counter(dict.fromkeys(VERDICTS, 0))
    for item in with_pins(items, unused):
        if isinstance(item, PaperTable):
            rows = [row.as_json() for row in item.rows]
            tables.append({"title": item.title, "note": item.note or None, "rows": rows})
            verdicts.update(row["verdict"] for row in rows)
            for row in item.rows:
                if cause := {"erratum": row.erratum, "not reproduced": row.gap}.get(row.verdict):
                    covered[cause].append(cell_name(item.title, row.label))
        elif isinstance(item, Figure):
            files = _save(item, folder / f"{name}-{item.name}")
            claims = [claim.as_json() for claim in item.claims]
            figures.append({"title": item.title, "files": files, "verdict": item.verdict, "claims": claims})
            verdicts.update(claim["verdict"] for claim in claims)
            for claim in item.claims:
                if claim.gap and claim.verdict == "not reproduced":
                    covered[claim.gap].append(cell_name(item.title, claim.statement))
        else:
            covered.setdefault(item, [])
    errata, gaps = [], []
    for cause, cells in covered.items():
        entry: dict[str, Any] = {"name": cause.name, "explanation": cause.explanation}
        if isinstance(cause, Erratum):
            errata.append(entry | {"cells": [*cause.cells, *cells]})
        else:
            gaps.append(entry | {"cells": cells, "pinned": json_value([list(pins[c].values) for c in cells])})
    problems = [
        f"{cell}: it is listed under the gap {pin.gap!r}, but was not checked" for cell, pin in unused.items()
    ]
    return {
        "name": name,
        "citation": PAPERS[name].citation,
        "passed": not (verdicts["differs"] or problems),
        "problems": problems,
        "verdicts": dict(verdicts),
        "tables": tables,
        "errata": errata,
        "gaps": gaps,
        "figures": figures,
    }


def _save(figure: Figure, stem: Path) -> list[str]:
    """The names of the files written."""
    from matplotlib import rc_context, rcsetup

    from testbed.results.plotting import COLOURS, new_figure, save_figure

    canvas, _ = new_figure(size=figure.size_inches)
    canvas.clear()
    style: Any = {
        "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
        "axes.grid": True,
        "grid.alpha": 0.25,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": "medium",
        "legend.fontsize": "small",
    }
    with rc_context(style):
        figure.draw(canvas)
        canvas.suptitle(figure.title, wrap=True)
        return [path.name for path in save_figure(canvas, stem, FIGURE_FORMATS)]
