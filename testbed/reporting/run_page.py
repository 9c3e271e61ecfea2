"""The page for one run."""

from collections.abc import Iterator

from testbed.reporting import raster, share_charts, tables, time_charts
from testbed.reporting.content import (
    MAX_ROWS,
    Item,
    Listing,
    Page,
    Stat,
    Table,
    counted,
    listed,
    number,
    sentence,
)
from testbed.reporting.radio_charts import radio_items
from testbed.reporting.view import RunView
from testbed.results.alerts import extent, receiver_alerts
from testbed.results.folder import dump_yaml
from testbed.results.metrics import metrics, names_in
from testbed.theory.prediction import is_rough

_KINDS = {"exact": "exact", "approximate": "approximate", "bound": "an upper bound"}
_MAP_FROM_NODES = 5
_NEGLIGIBLE = 1e-6  #: a throughput in theory that is too small to take percentages of
_LONGEST_LISTING = 100_000


def radio_name(view: RunView) -> str:
    return view.run.radio.title


def _head(view: RunView) -> Page:
    summary = view.summary
    parts = [
        f"{counted(len(view.names), 'node')} on {radio_name(view)}",
        *([counted(len(view.channels), "channel")] if len(view.channels) > 1 else []),
        extent(summary),
        *([f"{view.warmup:,} of warm-up"] if view.warmup else []),
        f"seed {summary['seed']}",
    ]
    page = Page("Run", summary["scenario"], " · ".join(parts), _headline(view), alerts=list(alerts(view)))
    if summary["measured_slots"]:
        page.stats = list(_stats(view))
    return page


def run_overview(view: RunView) -> Page:
    """Only what needs no pass over the record."""
    page = _head(view)
    if view.summary["measured_slots"]:
        page.add("Throughput", [tables.throughputs(view), share_charts.shares(view)])
    return page


def run_page(view: RunView) -> Page:
    summary, page = view.summary, _head(view)
    if view.slots:
        page.add("Throughput", _throughput(view))
        page.add("Slot by slot", _slots(view))
        page.add("Delay and fairness", _delay_and_fairness(view) if summary["measured_slots"] else ())
        page.add("Agents", _agents(view))
        page.add("Radio", radio_items(view))
    page.add("Validation", _validation(view))
    page.add("Faults", tables.faults(view))
    page.add("Scenario", _setup(view))
    return page


def against_theory(view: RunView) -> str:
    """Such as `0.4% above theory`; empty without a theory."""
    measured, expected = view.summary["throughput"], view.theory.get("throughput")
    if measured is None or expected is None or expected < _NEGLIGIBLE:
        return ""
    if view.theory_word == "optimum":
        return f"{measured / expected:.1%} of the optimum"
    change = measured / expected - 1
    if abs(change) < 0.0005:
        return "within 0.1% of theory"
    return f"{abs(change):.1%} {'above' if change > 0 else 'below'} theory"


def _headline(view: RunView) -> str:
    mean, interval = view.measured()
    if mean is None:
        return "Nothing was measured: the run stopped " + (
            "during its warm-up." if view.slots else "before its first slot."
        )
    text = f"Throughput was {number(mean, interval)} {view.unit}"
    expected = view.theory.get("throughput")
    if expected is None:
        return f"{text}."
    if not against_theory(view):
        return f"{text}, against {number(expected)} in theory."
    text += f", {against_theory(view)} ({number(expected)})."
    if learning := view.summary.get("learning"):
        return f"{text} That includes learning, which led to {learning['text']}."
    if interval is None or view.theory_word == "optimum":
        return text
    gap = max(interval[0] - expected, expected - interval[1])
    if gap <= 1e-12:
        return f"{text} Theory lies inside the 95% confidence interval."
    if gap <= (view.theory.get("tolerance") or 0):
        return f"{text} That is within the theory's own tolerance, allowing for sampling error."
    return f"{text} Theory lies outside the 95% confidence interval."


def alerts(view: RunView) -> Iterator[str]:
    """What a reader must know before trusting the numbers."""
    summary = view.summary
    if not summary["complete"]:
        cause = "It was killed, or is still going"
        if summary["error"]:
            cause = f"It stopped because: {summary['error']}"
        done, planned = int(view.run.timeline.slots.sum()), view.scenario["slots"] * summary["replicas"]
        yield f"The run is incomplete, with {done:,} of {counted(planned, 'slot')}. {sentence(cause)}"
    if view.validation and view.validation["causes"]:
        yield sentence(f"Validation: {view.validation['verdict']}, because {view.validation['causes'][0]}")
    if summary["missing_slots"]:
        absent = listed(list(dict.fromkeys(name for gap in summary["gaps"] for name in gap["nodes"])))
        yield f"The totals include {counted(summary['missing_slots'], 'slot')} without {absent}."
    if summary["void_slots"]:
        reason = next(iter(summary["void_reasons"]))
        voids = counted(summary["void_slots"], "slot")
        yield f"The radio voided and repeated {voids}, mostly because: {reason}."
    yield from map(sentence, [*summary.get("alerts", ()), *receiver_alerts(view.run)])
    if paths := view.theory.get("leaves_out"):
        yield f"Theory is for the link model alone, and leaves out {listed(paths)}."
    yield from (f"Note: {note}." for note in summary.get("notes", ()))


def _validation(view: RunView) -> Iterator[Item]:
    if found := view.validation:
        rows = [["Verdict", found["verdict"]], *(["Cause", sentence(text)] for text in found["causes"])]
        rows += [["Remark", sentence(text)] for text in found["remarks"]]
        yield Table("What testbed validate found", [], rows, left=2)


def _stats(view: RunView) -> Iterator[Stat]:
    summary, theory = view.summary, view.theory

    def beside(key: str, words: str) -> str:
        if theory.get(key) is None:
            return words
        roughly = " roughly" if is_rough(theory, key) and theory["kind"] != "bound" else ""
        return f"{words}; {view.theory_word}{roughly} {number(theory[key])}".removeprefix("; ")

    yield Stat("Throughput", number(summary["throughput"]), view.unit)
    if theory.get("throughput") is not None:
        kind = _KINDS[theory["kind"]] + (", for the link model alone" if theory.get("leaves_out") else "")
        yield Stat(view.theory_word.title(), number(theory["throughput"]), kind)
    if summary["jain"] is not None and len(view.names) > 1:
        window = view.scenario["fairness_window"]
        words = f"{window:,}-slot windows" if window else "whole run"
        yield Stat("Jain fairness", number(summary["jain"]), beside("jain", words))
    for key, name in names_in("tile").items():
        if summary.get(key) is not None:
            yield Stat(name, number(summary[key]), beside(key, metrics()[key].unit))


def _throughput(view: RunView) -> Iterator[Item]:
    yield time_charts.throughput(view)
    if view.summary["measured_slots"]:
        yield share_charts.shares(view)
        yield share_charts.outcomes(view)
        yield tables.throughputs(view)
    if theory := view.theory:
        tolerance = f", good to ±{number(theory['tolerance'])}" if theory.get("tolerance") else ""
        method = f"Theory ({_KINDS[theory['kind']]}{tolerance}): {theory['method']}."
        yield " ".join([method, *theory.get("notes", ())])
    elif view.summary.get("no_theory"):
        yield sentence(f"There is no theory to compare with: {view.summary['no_theory']}")


def _slots(view: RunView) -> Iterator[Item]:
    if view.digest:
        yield raster.slots(view, view.digest)
    if not view.digest or len(view.names) >= _MAP_FROM_NODES:
        yield raster.whole_run(view)
    if not view.digest:
        cause = "has lost its record folder" if view.run.has_record else "was made with record: summary"
        yield (
            f"This run {cause}. The raster of slots, delay distributions, traces and measurements of packets"
            " need the per-slot record; run it with --set record=slots."
        )
    elif view.digest.levels[1:].any():
        yield share_charts.levels(view, view.digest)


def _delay_and_fairness(view: RunView) -> Iterator[Item]:
    digest = view.digest if view.digest and view.digest.delays.counts.any() else None
    if digest:
        yield share_charts.delay(view, digest)
    if len(view.names) > 1 and (curve := share_charts.fairness_curve(view)):
        yield share_charts.fairness(view, curve)
    if view.summary["backlog"] is not None:
        yield time_charts.backlog(view)
    if digest:
        yield tables.delays(view, digest)


def _agents(view: RunView) -> Iterator[Item]:
    if means := view.summary.get("metrics"):
        rows = [[name, number(mean, view.summary["metrics_ci"][name])] for name, mean in means.items()]
        note = "Means over the nodes that gave each. The summary also has every node's own."
        yield Table("The agents' own metrics", ["Name", "Mean"], rows[:MAX_ROWS], note)
    if learning := view.summary.get("learning"):
        yield tables.learning(learning["periods"], learning["target_share"])
        yield from time_charts.regret(view, learning)
    yield from time_charts.traces(view)


def listing(title: str, value: object) -> Listing:
    text = dump_yaml(value)
    if len(text) > _LONGEST_LISTING:
        text = text[:_LONGEST_LISTING].rpartition("\n")[0] + "\n# cut short; the folder has the rest\n"
    return Listing(title, text)


def _setup(view: RunView) -> Iterator[Item]:
    hint = "To plot a field of an agent over time, add trace: [FIELD] to its entry in nodes."
    yield tables.groups(view.groups, note="" if view.run.provenance["traces"] else hint)
    yield tables.provenance(view)
    yield listing("The whole scenario, with every default", view.scenario)
    if view.run.radio.has_samples and view.run.provenance["radio"]:
        yield listing("What the radio reported of itself", view.run.provenance["radio"])
