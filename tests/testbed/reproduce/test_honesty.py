"""No verdict on any paper rests on our own numbers. A new paper or row joins these tests by itself."""

import importlib
import inspect
import sys
from collections import defaultdict, deque
from dataclasses import replace

import pytest
from matplotlib.figure import Figure as Canvas

from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Erratum, Figure, Measured, PaperTable, Row
from testbed.reproduce.known_gaps import load_pins, with_pins
from testbed.reproduce.papers import PAPERS

NUDGE = 1 - 1e-10  # too small to change what a module does next, but it shows in whatever is derived


def nudged(value):
    if isinstance(value, dict):
        # `best` holds the parameters that `optimize` chose, on which a module may branch.
        return {key: entry if key == "best" else nudged(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [nudged(entry) for entry in value]
    return value * NUDGE if isinstance(value, float) else value


def sources():
    """Where the papers' modules get our numbers: the bench, and the functions of `testbed.theory`."""
    yield Bench, "measure"
    for module in [module for name, module in sys.modules.items() if name.startswith("testbed.reproduce.")]:
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__.startswith("testbed.theory.") and name != "json_value":
                yield module, name


def both_ways(reproduce):
    """What a paper yields, and what it yields when every prediction and measurement is nudged.

    The second pass replays the answers of the first, so it costs next to nothing.
    """
    answers = defaultdict(deque)

    def recording(source, function):
        def call(*args, **kwargs):
            answers[source].append(function(*args, **kwargs))
            return answers[source][-1]

        return call

    with pytest.MonkeyPatch.context() as patch:
        for source in list(sources()):
            patch.setattr(*source, recording(source, getattr(*source)))
        items = list(reproduce(Bench(quick=True)))
        for source, queue in answers.items():
            patch.setattr(*source, lambda *args, _queue=queue, **kwargs: nudged(_queue.popleft()))
        build = Measured.__init__
        patch.setattr(Measured, "__init__", lambda self, mean, *a, **k: build(self, mean * NUDGE, *a, **k))
        return items, list(reproduce(Bench(quick=True)))


def rows_of(items):
    return [row for item in items if isinstance(item, PaperTable) for row in item.rows]


def borrowed(items, nudged_items):
    """The rows whose printed or corrected value moves with our own numbers."""
    return [
        row.label
        for row, other in zip(rows_of(items), rows_of(nudged_items), strict=True)
        if (row.paper, row.correction) != (other.paper, other.correction)
    ]


def wrong_together(row, share):
    error = share * (abs(row.measured.mean if row.theory is None else row.theory) or 1)
    return replace(
        row,
        theory=None if row.theory is None else row.theory + error,
        measured=row.measured and replace(row.measured, mean=row.measured.mean + error),
    )


@pytest.fixture(scope="module", params=PAPERS)
def paper(request):
    module = importlib.import_module(f"testbed.reproduce.{PAPERS[request.param].module}")
    items, nudged_items = both_ways(module.reproduce)
    pins = load_pins(request.param, quick=True)
    items = list(with_pins(items, pins))
    assert pins == {}
    return items, nudged_items


@pytest.mark.slow
def test_no_row_passes_when_theory_and_measurement_are_wrong_together(paper):
    assert borrowed(*paper) == []
    wrong = [wrong_together(row, share) for row in rows_of(paper[0]) for share in (-0.37, 0.37)]
    assert wrong
    assert [row.label for row in wrong if row.verdict not in ("consistent", "differs")] == []


@pytest.mark.slow
def test_every_figure_of_a_paper_checks_a_claim_and_every_erratum_names_its_cells(paper):
    figures = [item for item in paper[0] if isinstance(item, Figure) and item.title.startswith("Figure")]
    assert [figure.title for figure in figures if not figure.claims] == []
    assert [item.name for item in paper[0] if isinstance(item, Erratum) and not item.cells] == []


@pytest.mark.slow
def test_nothing_differs_and_every_figure_draws(paper):
    figures = [item for item in paper[0] if isinstance(item, Figure)]
    checks = rows_of(paper[0]) + [claim for figure in figures for claim in figure.claims]
    assert [check for check in checks if check.verdict == "differs"] == []
    for figure in figures:
        figure.draw(canvas := Canvas())
        assert any(axes.has_data() for axes in canvas.axes)


def test_a_cell_that_is_corrected_by_our_own_measurement_is_found():
    def reproduce(bench):
        measured, slip = Measured(0.5, 0.01, 16), Erratum("slip", "Halved.")
        own = Row("own", 9999, 0.5, measured, correction=slip.corrects_to(measured.mean))
        yield PaperTable(
            "t", [own, Row("independent", 9999, 0.5, measured, correction=slip.corrects_to(0.5))]
        )

    assert borrowed(*both_ways(reproduce)) == ["own"]
