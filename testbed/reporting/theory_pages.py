"""The short pages of a prediction and of a validation."""

import numpy as np

from testbed.reporting import drawing
from testbed.reporting.content import Chart, Item, Page, Table, number, sentence
from testbed.results.metrics import names_in
from testbed.studies.validation.result import Validation
from testbed.theory.prediction import Prediction, is_rough, merge_equal_nodes

_MOST_BARS = 16


def prediction_page(found: Prediction) -> Page:
    headline = "Theory gives no total throughput."
    if found["throughput"] is not None:
        headline = f"Theory gives a throughput of {number(found['throughput'])} ({found['kind']})."
    page = Page("Prediction", "Prediction", sentence(found["method"]), headline)
    alike = merge_equal_nodes(found)
    rows = [
        [name, number(values["throughput"]), number(values["attempts"])]
        for name, values in [*alike.items(), ("all nodes", found)]
    ]
    items: list[Item] = [Table("Throughput", ["Node", "Throughput", "Attempts"], rows)]
    shares = np.array([node["throughput"] for node in alike.values()][:_MOST_BARS], float)
    if np.isfinite(shares).any():
        figure, axes = drawing.half()
        axes.barh(range(len(shares)), shares, 0.6)
        drawing.named_rows(axes, [name.removeprefix("each of ") for name in alike][:_MOST_BARS])
        axes.set_xlabel("packets per slot")
        items.append(Chart("shares", "Throughput by node", "In theory.", figure))
    totals = [
        f"{name} {number(found[key])}" + " (rough)" * is_rough(found, key)
        for key, name in names_in("line").items()
        if found.get(key) is not None
    ]
    page.add("Theory", [*items, *([sentence(", ".join(totals))] if totals else []), *found["notes"]])
    return page


def validation_page(result: Validation) -> Page:
    summary, compared = result.run.summary, result.compared.rows
    page = Page(
        "Validation", summary["scenario"], f"on {result.run.radio.title}", f"Verdict: {result.verdict}.",
        alerts=[sentence(cause) for cause in result.causes],
    )  # fmt: skip
    rows = [
        [
            row.name,
            number(row.theory),
            number(row.model, row.model_ci),
            number(row.radio, row.radio_ci),
            row.outcome or "",
        ]
        for row in compared
    ]
    table = Table("Side by side", ["", "Theory", "Model", "This run", ""], rows, "Intervals are 95%.")
    page.add("Validation", [table, _levels_chart(result), *map(sentence, result.remarks)])
    return page


def _levels_chart(result: Validation) -> Chart:
    rows = [row for row in result.compared.rows if row.name.endswith("throughput")][:_MOST_BARS]
    places = np.arange(len(rows))
    figure, axes = drawing.half()
    model = [(row.model, row.model_ci) for row in rows]
    radio = [(row.radio, row.radio_ci) for row in rows]
    for name, shift, measured in (("model", -0.2, model), ("this run", 0.2, radio)):
        means, intervals = zip(*measured, strict=True)
        axes.barh(places + shift, means, 0.4, xerr=drawing.error_bars(intervals), ecolor="0.15", label=name)
    if any(row.theory is not None for row in rows):
        axes.plot(
            np.array([row.theory for row in rows], float), places, label="theory", **drawing.THEORY_MARK
        )
    drawing.named_rows(axes, [row.name.removesuffix(".throughput") for row in rows])
    axes.set(xlim=(0, None), xlabel="packets per slot")
    drawing.legend(figure)
    return Chart("levels", "Throughput at each level", "With 95% intervals.", figure)
