"""The page for a sweep."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from testbed.reporting import tables
from testbed.reporting.content import (
    MAX_ROWS,
    Chart,
    Interval,
    Item,
    Page,
    Stat,
    Table,
    counted,
    file_stem,
    listed,
    number,
)
from testbed.reporting.drawing import WIDE
from testbed.reporting.run_page import listing
from testbed.results.agent_metrics import PREFIX
from testbed.results.metrics import names_in
from testbed.results.plotting import literal
from testbed.studies.sweeps.folder import MANIFEST, Sweep
from testbed.studies.sweeps.plot import measures, sweep_figure
from testbed.studies.sweeps.table import mean_over_seeds, theory_column

_BESIDE_THROUGHPUT = ("jain", "attempts", "delay", "age")  #: in the table, and first among the charts
_MOST_GROUPS = 8
_MOST_OWN = 8
_MOST_VALUES = 12


@dataclass(frozen=True)
class _Setting:
    """One combination of the varied values, with a row for each seed that succeeded."""

    values: dict[str, str]
    rows: list[dict[str, Any]]

    def __str__(self) -> str:
        return ", ".join(f"{path} = {value}" for path, value in self.values.items())

    def measured(self, measure: str = "throughput") -> tuple[float | None, Interval]:
        mean, width = mean_over_seeds(self.rows, measure)
        return mean, None if mean is None or width is None else (mean - width, mean + width)

    @property
    def throughput(self) -> float:
        return self.measured()[0] or 0.0

    @property
    def theory(self) -> float | None:
        return self.measured("theory_throughput")[0]

    @property
    def bound(self) -> bool:
        return bool(self.rows[0]["theory_kind"] == "bound")


def sweep_overview(sweep: Sweep) -> Page:
    """The throughput alone."""
    columns = [*sweep.vary, "point", "error", "theory_kind", "theory_throughput", *names_in("chart")]
    rows = sweep.table.select(list(dict.fromkeys(columns))).to_pylist()
    succeeded = (row for row in rows if row["error"] is None and row["throughput"] is not None)
    by_setting = (list(own) for _, own in groupby(succeeded, lambda row: row["point"] // len(sweep.seeds)))
    settings = [_Setting({path: tables.show(own[0][path]) for path in sweep.vary}, own) for own in by_setting]
    over = f" over {listed(list(sweep.vary))}" if sweep.vary else ""
    subtitle = (
        f"{counted(sweep.points, 'point')}{over} · {counted(len(sweep.seeds), 'seed')} for each setting"
    )
    page = Page("Sweep", sweep.name, subtitle, "No point has a result.", alerts=list(_alerts(sweep)))
    if settings:
        best = max(settings, key=lambda setting: setting.throughput)
        page.headline, page.stats = _headline(settings, best), list(_stats(sweep, best))
        page.add("Throughput", [_chart(sweep, "throughput"), _table(sweep, settings)])
    return page


def sweep_page(sweep: Sweep) -> Page:
    page = sweep_overview(sweep)
    if page.sections:
        page.add("Other measures", _other_charts(sweep))
    if errors := Counter(sweep.table["error"].drop_null().to_pylist()):
        causes = [[error, f"{count:,}"] for error, count in errors.most_common()]
        page.add("Failures", [Table("Points that failed", ["Cause", "Points"], causes)])
    page.add("Scenario", _setup(sweep))
    return page


def _headline(settings: list[_Setting], best: _Setting) -> str:
    text = f"Throughput was {number(*best.measured())}."
    if len(settings) > 1:
        text = f"Throughput was highest, {number(*best.measured())}, at {best}."
    if gaps := [
        abs(each.throughput - each.theory) for each in settings if each.theory is not None and not each.bound
    ]:
        where = (
            "" if len(gaps) == len(settings) else f", at the {counted(len(gaps), 'setting')} that it covers"
        )
        text += f" Measurement and theory differed by at most {number(max(gaps))}{where}."
    if shares := [each.throughput / each.theory for each in settings if each.theory and each.bound]:
        text += f" It was at least {min(shares):.1%} of the optimum."
    return text


def _stats(sweep: Sweep, best: _Setting) -> Iterator[Stat]:
    yield Stat("Highest throughput", number(best.throughput), f"mean of {counted(len(best.rows), 'seed')}")
    if best.theory is not None:
        yield Stat("Optimum there" if best.bound else "Theory there", number(best.theory), str(best))
    yield Stat("Points with a result", f"{sweep.table.num_rows - sweep.failed:,}", f"of {sweep.points:,}")


def _alerts(sweep: Sweep) -> Iterator[str]:
    if not sweep.complete:
        yield (
            f"The sweep is incomplete, with {sweep.table.num_rows:,} of {counted(sweep.points, 'point')}."
            " Repeat its command to resume it."
        )
    if sweep.failed:
        yield f"{counted(sweep.failed, 'point')} failed; the causes are under Failures."
    if unmet := sweep.table["expect_met"].to_pylist().count(False):
        yield f"{counted(unmet, 'point')} broke a bound in the scenario's expect block."


def _chart(sweep: Sweep, measure: str) -> Chart:
    figure = sweep_figure(sweep, measure)
    figure.set_size_inches(WIDE, figure.get_figheight() - (0 if measure == "throughput" else 0.7))
    caption = "Dots are measured" + (
        ", as means over the seeds with 95% intervals." if len(sweep.seeds) > 1 else "."
    )
    theory = theory_column(measure)
    if theory in sweep.table.column_names and sweep.table[theory].null_count < sweep.table.num_rows:
        caption += " Solid lines join the theory's values at the same settings."
    if measure == "jain" and "Solid" in caption:
        caption += (
            " Where equal nodes have a long-run index of 1, random variation keeps a finite run below it."
        )
    if figure.axes[0].get_title() == literal(sweep.name):  # otherwise it says that lines were left out
        figure.axes[0].set_title("")
    return Chart(file_stem(measure), _title(measure), caption, figure)


def _title(measure: str) -> str:
    if measure.startswith(PREFIX):
        return f"The agents' {measure.removeprefix(PREFIX)}"
    return names_in("chart").get(measure) or f"Throughput of {measure.removesuffix('.throughput')}"


def _other_charts(sweep: Sweep) -> Iterator[Item]:
    known = measures(sweep)
    own = [name for name in known if name.startswith(PREFIX)]
    groups = [name for name in known if name.endswith(".throughput") and name not in own]
    shown = groups[:_MOST_GROUPS] if len(groups) > 1 else []
    others = dict.fromkeys([*_BESIDE_THROUGHPUT, *names_in("chart"), *own[:_MOST_OWN]])
    for measure in [*shown, *(name for name in others if name in known and name != "throughput")]:
        yield _chart(sweep, measure)
    if len(groups) > _MOST_GROUPS:
        yield f"The sweep's table has the throughput of {counted(len(groups) - _MOST_GROUPS, 'more group')}."
    if len(own) > _MOST_OWN:
        yield f"The sweep's table has {len(own) - _MOST_OWN:,} more of the agents' metrics."


def _table(sweep: Sweep, settings: list[_Setting]) -> Table:
    others = [name for name in _BESIDE_THROUGHPUT if name in measures(sweep)]
    theory = any(setting.theory is not None for setting in settings)
    rows = [
        [
            *setting.values.values(),
            f"{len(setting.rows):,}",
            number(*setting.measured()),
            *([number(setting.theory)] if theory else []),
            *(number(setting.measured(name)[0]) for name in others),
        ]
        for setting in settings[:MAX_ROWS]
    ]
    word = "Optimum" if all(setting.bound for setting in settings) else "Theory"
    header = [
        *sweep.vary,
        "Seeds",
        "Throughput",
        *([word] if theory else []),
        *(names_in("chart")[name] for name in others),
    ]
    note = "Means over the seeds; ± is a 95% confidence interval. " if len(sweep.seeds) > 1 else ""
    if len(settings) > MAX_ROWS:
        note += f"These are the first {MAX_ROWS} of {len(settings):,} settings. "
    return Table(
        "Results", header, rows, f"{note}The sweep's table.csv has every point.", left=len(sweep.vary)
    )


def _setup(sweep: Sweep) -> Iterator[Item]:
    axes: dict[str, list[Any]] = {**sweep.vary, "seed": sweep.seeds}
    rows = [
        [path, listed(list(map(tables.show, values)), _MOST_VALUES), f"{len(values):,}"]
        for path, values in axes.items()
    ]
    yield Table("Grid", ["Varied", "Values", "Count"], rows, left=2)
    yield tables.groups(sweep.scenario["nodes"], "Nodes, before anything is varied")
    fixed = {"Radio": sweep.scenario["radio"]["kind"], "Slots": f"{sweep.scenario['slots']:,}"}
    rows = [
        [key, value]
        for key, value in fixed.items()
        if not {key.lower(), f"{key.lower()}.kind"} & set(sweep.vary)
    ]
    release = json.loads((sweep.path / MANIFEST).read_bytes()).get("version")
    rows = [["Sweep folder", sweep.path.resolve().name], *rows, ["Software", f"sdr-testbed {release}"]]
    yield Table("Provenance", [], rows, left=2)
    yield listing("The whole scenario, before anything is varied", sweep.scenario)
