import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from analysis.coexistence.setting import BackoffNeighbour, Setting
from analysis.coexistence.strategies import named_strategies
from testbed.cli.main import app
from testbed.reproduce import model_aware, multi_channel, reproduce, reproduction
from testbed.reproduce.bench import Bench
from testbed.reproduce.comparison import Claim, Erratum, Figure, Gap, Measured, PaperTable, Pin, Row
from testbed.reproduce.curves import plot_rows
from testbed.reproduce.papers import PAPERS

ERRATA = {
    "model-aware": {"heading", "ALOHA count", "switching point", "deterministic only", "p(2,0)"},
    "multi-channel": {"equation 50", "Table IV", "sign of z", "Table VII", "equation 59", "not optimal"},
}
ODD = Gap("odd", "We do not know why.")


@pytest.fixture
def pins(monkeypatch):
    """The known gaps of a made-up paper."""
    listed = {}
    monkeypatch.setattr(reproduction, "load_pins", lambda paper, quick: listed)
    return listed


@pytest.mark.slow
@pytest.mark.parametrize("name", ERRATA)
def test_model_aware_nodes_reach_every_value_of_the_paper(cli, name):
    result = json.loads(cli("reproduce", name, "--quick", "--json", "--out", "out").stdout)
    assert result == json.loads(Path("out/reproduction.json").read_text())
    (paper,) = result["papers"]
    assert result["passed"]
    assert {erratum["name"] for erratum in paper["errata"]} == ERRATA[name]
    assert all(row["measured"] is not None for table in paper["tables"] for row in table["rows"])
    assert paper["figures"]
    assert all(Path("out", file).stat().st_size for figure in paper["figures"] for file in figure["files"])


def test_the_closed_forms_give_table_2():
    text = Path(model_aware.__file__).with_name("model_aware_table_2.csv").read_text()
    lines = list(csv.DictReader(text.splitlines()))
    assert len(lines) == 40
    for line in lines:
        ours = named_strategies(Setting((BackoffNeighbour(int(line["window"]), 2),)))[
            f"eb-{line['strategy']}"
        ]
        assert ours.throughputs == pytest.approx([float(line["aware"]), float(line["eb"])], abs=1e-9)


def test_an_unexplained_difference_exits_3_and_is_named(monkeypatch, pins):
    rows = [Row("fine", 1.0, 1.0), Row("[odd] one", 0.25, 0.5)]
    monkeypatch.setattr(multi_channel, "reproduce", lambda bench: iter([PaperTable("Table 9", rows)]))
    done = CliRunner().invoke(app, ["reproduce", "multi-channel", "--out", "out"])
    assert done.exit_code == 3
    assert "Table 9, [odd] one: ours differs from the paper's 0.25" in done.stdout
    assert not json.loads(Path("out/reproduction.json").read_text())["passed"]


@pytest.mark.parametrize(
    ("claims", "code", "text"),
    [
        ([("It rises", False, [2, 1], ODD)], 0, "Covers Figure 9: It rises. Pinned at 2, 1."),
        ([("It rises", False, [2, 1.001], ODD)], 3, "its values are [2, 1.001], but are pinned at [2, 1]"),
        ([("It rises", True, [2, 1], ODD)], 3, "listed under the gap 'odd', but now agrees"),
        ([("It rises", False, [2, 1], None)], 3, "the gap 'odd', which no longer explains it"),
        ([], 3, "Figure 9: It rises: it is listed under the gap 'odd', but was not checked"),
        (
            [("It rises", False, [2, 1], ODD), ("It ends", False, [3], ODD)],
            3,
            "not a listed gap; its values are [3]",
        ),
        ([("It rises", False, [2, 1], ODD), ("It ends", False, [], None)], 3, "this does not hold: It ends"),
    ],
    ids=["known", "moved", "vanished", "no cause", "not checked", "new gap", "new failure"],
)
def test_any_change_in_the_known_gaps_is_named_and_exits_3(monkeypatch, pins, claims, code, text):
    pins["Figure 9: It rises"] = Pin("odd", (2, 1))
    claims = [Claim(statement, holds, "2, 1", values, gap) for statement, holds, values, gap in claims]
    figure = Figure("f", "Figure 9: a curve", lambda canvas: None, claims=claims)
    monkeypatch.setattr(multi_channel, "reproduce", lambda bench: iter([figure]))
    monkeypatch.setattr(reproduction, "FIGURE_FORMATS", ())
    done = CliRunner().invoke(app, ["reproduce", "multi-channel", "--out", "out"])
    assert done.exit_code == code
    assert text in " ".join(done.stdout.split())


def test_figures_are_saved_and_only_errata_in_use_are_listed(monkeypatch, pins):
    used, unused = Erratum("used", "Halved."), Erratum("unused", "Harmless here.")
    rows = [
        Row("a", 0.25, 0.5, Measured(0.5, 0.01, 16), correction=used.corrects_to(0.5)),
        Row("b", 0.7, 0.7, correction=unused.corrects_to(0.7)),
    ]
    figure = Figure("curve", "A curve", lambda canvas: plot_rows(canvas.subplots(), [1, 2], rows))
    monkeypatch.setattr(multi_channel, "reproduce", lambda bench: iter([PaperTable("t", rows), figure]))
    result = reproduce("multi-channel")
    assert result["passed"]
    assert result["papers"][0]["errata"] == [{"name": "used", "explanation": "Halved.", "cells": ["t: a"]}]
    assert Path(result["folder"], "multi-channel-curve.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_reproduction_keeps_the_finished_papers_and_has_not_passed(monkeypatch, pins):
    def interrupt(bench):
        raise KeyboardInterrupt

    monkeypatch.setattr(model_aware, "reproduce", lambda bench: iter([PaperTable("t", [Row("r", 1.0, 1.0)])]))
    monkeypatch.setattr(multi_channel, "reproduce", interrupt)
    with pytest.raises(KeyboardInterrupt):
        reproduce(out="out")
    saved = json.loads(Path("out/reproduction.json").read_text())
    assert (saved["complete"], saved["passed"], len(saved["papers"])) == (False, False, 1)


def test_a_paper_that_differs_fails_the_whole_though_later_ones_pass(monkeypatch, pins):
    for module, ours in (model_aware, 0.5), (multi_channel, 1.0):
        tables = [PaperTable("t", [Row("r", 1.0, ours)])]
        monkeypatch.setattr(module, "reproduce", lambda bench, tables=tables: tables)
    monkeypatch.setattr(reproduction, "PAPERS", dict(list(PAPERS.items())[:2]))
    result = reproduce()
    assert [paper["passed"] for paper in result["papers"]] == [False, True]
    assert (result["complete"], result["passed"]) == (True, False)


def test_each_value_is_printed_under_its_heading(monkeypatch, pins):
    row = Row("cell", 0.25, 0.251, Measured(0.252, 0.003, 16), paper_tolerance=0.01)
    monkeypatch.setattr(multi_channel, "reproduce", lambda bench: [PaperTable("t", [row])])
    printed = " ".join(CliRunner().invoke(app, ["reproduce", "multi-channel"]).stdout.split())
    assert "paper theory measured std. error verdict" in printed
    assert "cell 0.25 0.251 0.252 0.003 agrees" in printed


def test_bad_input_is_refused_before_any_work(cli):
    assert ", ".join(PAPERS) in cli("reproduce", "aloha", code=2).stderr
    assert not Path("runs").exists()
    Path("full").mkdir()
    Path("full/mine.txt").write_text("mine")
    assert "not empty" in cli("reproduce", "--out", "full", code=2).stderr


def test_the_help_names_every_paper():
    text = "".join(CliRunner().invoke(app, ["reproduce", "--help"]).stdout.split())
    assert all(name in text for name in PAPERS)


def test_both_ways_to_a_standard_error_agree():
    bench = Bench()
    alone = bench.scenario("model-aware-tdma-aloha", {"tdma.assigned": [], "aware.count": 2})
    measurement = bench.measure(alone, slots=1500, warmup=500)
    total, group = measurement["throughput"], measurement.group("aware")
    assert (total.mean, total.standard_error) == pytest.approx((group.mean, group.standard_error))
    assert total.standard_error == pytest.approx((0.8 * 0.2 / 16_000) ** 0.5, rel=0.6)
