"""What the pages say and draw, for each kind of run."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.engine.collector import Collector
from testbed.engine.session import Session
from testbed.reporting.build import report
from testbed.reporting.comparison_page import comparison_page
from testbed.reporting.content import Table, file_stem
from testbed.reporting.run_page import run_page
from testbed.reporting.sweep_page import sweep_page
from testbed.reporting.view import RunView
from testbed.results.slots import block_from_results
from testbed.studies.sweeps.folder import JOURNAL, load_sweep
from testbed.studies.sweeps.runner import sweep

PLAIN = {"radio": {"kind": "model", "compiled": False}}


def aloha(q, **keys):
    return {"name": "aloha", "mac": "q-aloha", "q": q, **keys}


def page_of(run):
    return run_page(RunView(run))


def items(page, kind):
    return [item for section in page.sections for item in section.items if isinstance(item, kind)]


def rows(page, title):
    return next(table.rows for table in items(page, Table) if table.title == title)


def charts(page):
    return {chart.name: chart.figure.axes[0] for chart in page.charts}


def drawn(axes, label):
    return next(artist for artist in axes.get_children() if artist.get_label() == label)


def test_the_headline_sets_the_measurement_against_theory(model_run):
    run = model_run({"mac": "tdma", "frame": 10, "assigned": [0, 1, 2]})
    assert page_of(run).headline == (
        "Throughput was 0.3000 ± 0.0000 packets per slot, within 0.1% of theory (0.3000)."
        " Theory lies inside the 95% confidence interval."
    )
    run.summary["theory"]["throughput"] = 0.4
    assert "25.0% below theory (0.4000). Theory lies outside" in page_of(run).headline
    run.summary["theory"]["kind"] = "bound"
    assert page_of(run).headline.endswith("75.0% of the optimum (0.4000).")


def test_the_interval_of_one_replica_matches_the_standard_error(model_run):
    mean, (low, high) = RunView(model_run(aloha(0.5), slots=4000)).measured()
    assert (low + high) / 2 == pytest.approx(mean)
    # t for 19 degrees of freedom; a deviation from 20 batches has a relative error of 1 / sqrt(38).
    assert (high - low) / 2 == pytest.approx(2.093 * 0.5 / 4000**0.5, rel=3 / 38**0.5)


def test_theory_is_drawn_phase_by_phase(model_run):
    page = page_of(model_run(aloha(1.0), aloha(0.5, name="late", join=310, leave=600)))
    slots, values = drawn(charts(page)["throughput"], "theory").get_data()
    known = np.isfinite(slots)
    assert list(slots[known]) == [0, 310, 310, 600, 600, 1000]
    assert list(values[known]) == pytest.approx([1, 1, 0.5, 0.5, 1, 1])
    rates, edges, _ = drawn(charts(page)["throughput"], "all nodes").get_data()
    assert {310, 600} <= set(edges)
    assert (rates[(edges[1:] <= 310) | (edges[:-1] >= 600)] == 1).all()
    assert "±" not in page.headline


def test_channels_are_weighted_by_capacity(model_run):
    channels = [{"name": "a", "capacity": 1}, {"name": "b", "capacity": 2.5}]
    page = page_of(
        model_run(aloha(1.0, channel="a"), aloha(1.0, name="fast", channel="b"), channels=channels)
    )
    assert "3.5000 ± 0.0000 weighted packets" in page.headline
    assert set(drawn(charts(page)["throughput"], "fast").get_data().values) == {2.5}
    assert [label.get_text() for label in charts(page)["raster"].get_yticklabels()] == ["AP on a", "AP on b"]


def test_power_levels_and_queues_get_their_figures():
    run = testbed.run("power-aloha", PLAIN | {"slots": 1500}, store=False, theory=False)
    found = charts(page_of(run))
    delivered, lost = (sum(bars.datavalues) for bars in found["levels"].containers)
    assert (delivered, delivered + lost) == pytest.approx(
        (run.summary["throughput"], run.summary["attempts"])
    )
    assert "backlog" in found


@pytest.mark.slow
def test_ten_million_slots_of_a_thousand_nodes_make_a_small_page(cli):
    values = ["--set=aloha.count=1000", "--set=aloha.q=0.001", "--slots=10000000"]
    cli("run", "slotted-aloha", "--radio=model", *values, "--out=run")
    cli("report", "run")
    page = Path("run/report.html")
    assert "These are the first 200 nodes" in page.read_text(encoding="utf-8")
    assert page.stat().st_size < 5e6


def test_many_nodes_are_drawn_by_number(model_run):
    found = charts(page_of(model_run(aloha(0.01, count=100), slots=130)))
    assert (found["shares"].get_xlabel(), found["activity"].get_ylabel()) == ("node number", "node number")


def test_a_run_without_a_record_says_how_to_get_one(model_run):
    kept = model_run(out="run")
    shutil.rmtree("run/record")
    for run, cause in ((model_run(record="summary"), "record: summary"), (kept, "lost its record")):
        page = page_of(run)
        assert list(charts(page)) == ["throughput", "shares", "outcomes", "activity", "fairness"]
        assert any(cause in remark and "record=slots" in remark for remark in items(page, str))


def stopped_run(done, spoil=None, error="interrupted", **values):
    """A run of tdma-aloha that ends after `done` slots, stored as the runner would."""
    scenario = testbed.load_scenario("tdma-aloha", PLAIN | values)
    collector = Collector(scenario, None, True, False, None)
    with Session(scenario) as session:
        results = [session.step({}) for _ in range(done)]
    if results:
        collector.add_block(block_from_results(spoil(results) if spoil else results, scenario))
    return collector.finish({}, error)


def test_a_run_that_stopped_early_is_drawn_at_its_own_scale():
    run = stopped_run(2000, slots=10**9)
    page = page_of(run)
    assert page.alerts == [
        "The run is incomplete, with 2,000 of 1,000,000,000 slots. It stopped because: interrupted."
    ]
    rates, edges, _ = drawn(charts(page)["throughput"], "all nodes").get_data()
    assert (len(rates), edges[-1]) == (20, 2000)
    assert rates.mean() == pytest.approx(run.summary["throughput"])


@pytest.mark.parametrize(("done", "when"), [(0, "before its first slot"), (30, "during its warm-up")])
def test_a_run_that_measured_nothing(model_run, done, when):
    run = stopped_run(done, warmup=100)
    assert f"Nothing was measured: the run stopped {when}" in report(run).page.read_text(encoding="utf-8")
    page = comparison_page([RunView(run), RunView(model_run(slots=50))], ["empty", "full"])
    assert [row[0] for row in rows(page, "Results")] == ["full"]
    assert page.alerts[0].startswith("empty: The run is incomplete")


def test_void_slots_and_gaps_are_shown_and_voids_do_not_count():
    def spoil(results):
        for result in results[200:260]:
            result.missing = [1]
        return [dataclasses.replace(results[0], void="a late burst"), *results]

    run = stopped_run(600, spoil, error=None, slots=600)
    view = RunView(run)
    page = run_page(view)
    assert page.alerts == [
        "The totals include 60 slots without aloha.",
        "The radio voided and repeated 1 slot, mostly because: a late burst.",
    ]
    assert rows(page, "Gaps") == [["aloha", "200", "259", "60"]]
    assert list(drawn(charts(page)["throughput"], "void slots").get_xdata()) == [0]
    assert drawn(charts(page)["throughput"], "nodes missing").get_paths()[0].get_extents().x1 == 260
    assert view.digest.levels.sum() == round(600 * run.summary["attempts"])


def test_a_validation_shows_its_verdict(model_run):
    run = model_run(out="run", record="summary")
    Path("run/validation.json").write_text(
        json.dumps({"verdict": "failed", "causes": ["a loss"], "remarks": []})
    )
    assert page_of(run).alerts == ["Validation: failed, because a loss."]


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ({"aloha.q": 0.5, "slots": 60}, ["aloha.q=0.2", "aloha.q=0.5"]),
        ({"seed": 2}, ["seed=1", "seed=2"]),
        ({"name": "other", "aloha.q": 0.5}, ["tdma-aloha", "other"]),
        ({}, ["run 1", "run 2"]),
    ],
)
def test_compared_runs_are_named_by_what_differs(values, labels):
    runs = [testbed.run("tdma-aloha", PLAIN | {"slots": 50} | own, store=False) for own in ({}, values)]
    page = comparison_page(list(map(RunView, runs)), None)
    assert [row[0] for row in rows(page, "Results")] == labels
    for run, bars in zip(
        runs, [c for c in charts(page)["shares"].containers if hasattr(c, "datavalues")][-2:], strict=True
    ):
        assert list(bars.datavalues) == pytest.approx(
            [each["throughput"] for each in (*run.summary["nodes"], run.summary)]
        )
    if values:
        assert {row[0] for row in rows(page, "What differs")} == set(values)


def test_a_sweep_names_its_best_setting_and_what_it_lacks():
    scenario = PLAIN | {"slots": 100, "nodes": [aloha(0.5)]}
    sweep(scenario, {"aloha.q": [0.0, 1.0, 0.5]}, seeds=2, out="sweep", jobs=1)
    page = sweep_page(load_sweep("sweep"))
    assert page.headline.startswith("Throughput was highest, 1.0000 ± 0.0000, at aloha.q = 1.")
    assert [(row[0], row[3]) for row in rows(page, "Results")] == [
        ("0", "0.0000"),
        ("1", "1.0000"),
        ("0.5", "0.5000"),
    ]
    assert not page.alerts
    with pytest.raises(testbed.InputError, match="only runs can be compared"):
        report(["sweep", "sweep"])

    Path("sweep", JOURNAL).write_text(
        json.dumps({"point": 0, "error": "it broke", "values": {}, "theory": {}})
    )
    page = sweep_page(load_sweep("sweep"))
    assert (page.headline, len(page.alerts)) == ("No point has a result.", 2)
    assert rows(page, "Points that failed") == [["it broke", "1"]]


def test_file_names_from_users_words_are_safe_and_distinct():
    stems = [file_stem(name) for name in ("a", "A", "../a", "a/", "节点", "узел", ".a")]
    assert len({stem.lower() for stem in stems}) == len(stems)
    assert all("/" not in stem and not stem.startswith(".") for stem in stems)
