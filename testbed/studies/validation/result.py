"""A validation's verdict, in words and as data."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from testbed.results.display import Displayed
from testbed.results.run import Run
from testbed.studies.validation.compare import Check, Comparison, Comparisons
from testbed.studies.validation.expect import Expectation
from testbed.studies.validation.receiver import Finding

FORMAT_VERSION = 1
_MAX_LISTED = 6


@dataclass(repr=False)
class Validation(Displayed):
    """What `validate` returns. `bool(result)` is whether it passed, and `str(result)` gives the causes."""

    run: Run  #: on the chosen radio
    theory: dict[str, Any] | None  #: the prediction; None if there is none
    compared: Comparisons  #: theory, model and radio, value by value
    findings: list[Finding]  #: the receiver's counts against the link model
    expectations: list[Expectation]  #: the result of each `expect` bound
    resolution_needed: float  #: the `resolution` that was asked for
    notes: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)  #: why theory cannot confirm the run, however long

    @property
    def verdict(self) -> Literal["passed", "failed", "inconclusive"]:
        return "failed" if self.failures else "inconclusive" if self.doubts else "passed"

    @property
    def passed(self) -> bool:
        return self.verdict == "passed"

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return "\n".join([f"{self.run.summary['scenario']}: {self.verdict}", *self.causes])

    @property
    def causes(self) -> list[str]:
        """Why it did not pass."""
        return self.failures or self.doubts

    @property
    def failures(self) -> list[str]:
        """Each difference, receiver fault and unmet bound, as a sentence."""
        faults = [str(finding) for finding in self.findings if finding.fault]
        differences = [text for row in self.compared.rows for text in self.differences(row)]
        if len(differences) > _MAX_LISTED:
            differences[_MAX_LISTED:] = [f"and {len(differences) - _MAX_LISTED} more differences"]
        return [*faults, *differences, *(str(each) for each in self.expectations if not each.met)]

    def differences(self, row: Comparison) -> list[str]:
        """The sentences for one compared value that differs."""

        def beyond(check: Check) -> str:
            return f"{abs(check.difference):.4f} apart, where {check.allowed:.4f} is allowed"

        texts, radio = [], self.run.summary["radio"]
        if (check := row.radio_vs_model) and check.outcome == "differs":
            texts.append(
                f"{row.name} is {row.radio:.4f} on {radio} and {row.model:.4f} on the model: {beyond(check)}"
            )
        if (check := row.model_vs_theory) and check.outcome == "differs" and not self.compared.unsettled:
            texts.append(
                f"{row.name} is {row.model:.4f} on the model and {row.theory:.4f} in theory: {beyond(check)}"
            )
        return texts

    @property
    def doubts(self) -> list[str]:
        """Why the run is inconclusive."""
        compared, needed, doubts = self.compared, self.resolution_needed, list(self.unchecked)
        if doubts and self.theory is None:  # no comparison was made, so a longer run would not help
            return doubts
        if compared.unsettled:
            doubts.append(
                "the run has not settled: it is still in its transient towards the steady-state values of "
                "theory; raise warmup and slots"
            )
        fixed = compared.fixed_resolution
        if fixed >= needed:
            doubts.append(
                f"the margin and the theory's tolerance alone allow {fixed:.1%} of the throughput, and a "
                f"pass needs {needed:.1%}; lower --margin, or raise --resolution"
            )
        elif compared.resolution > needed or compared.rows[0].outcome == "unresolved":
            factor = max(2.0, 1.5 * ((compared.resolution - fixed) / (needed - fixed)) ** 2)
            slots = float(f"{factor * self.run.summary['slots']:.1g}")
            doubts.append(
                f"the run is too short to tell: throughput would have to be off by {compared.resolution:.0%} "
                f"to show, and a pass needs {needed:.0%}; try --slots {slots:.0f}"
            )
        return doubts

    @property
    def remarks(self) -> list[str]:
        """What is worth knowing but decides nothing."""
        summary, rows = self.run.summary, self.compared.rows
        remarks = [
            f"within the margin, {each}"
            for each in self.findings
            if each.count and not each.fault and not each.expected
        ]
        if voids := summary["void_slots"]:
            share = voids / (voids + summary["slots"] * summary["replicas"])
            reasons = ", ".join(f"{reason} {count:,}" for reason, count in summary["void_reasons"].items())
            remarks.append(
                f"void slots: {voids:,} were repeated, a loss of {share:.1%} of the air time ({reasons})"
            )
        if summary["missing_slots"]:
            remarks.append(f"absent nodes: a node's process was away in {summary['missing_slots']:,} slots")
        if unresolved := [row.name for row in rows[1:] if row.outcome == "unresolved"]:
            more = f" and {len(unresolved) - 1} more" if len(unresolved) > 1 else ""
            remarks.append(
                f"not tested, since the variance is too high in a run of this length: {unresolved[0]}{more}"
            )
        if self.compared.theory_resolution > self.resolution_needed >= self.compared.resolution:
            remarks.append(
                "the verdict is on the radio against the model radio; theory could be off by "
                f"{self.compared.theory_resolution:.0%} undetected"
            )
        return [*remarks, *self.notes]

    def to_dict(self) -> dict[str, Any]:
        """JSON values only."""
        keys = ("method", "kind", "tolerance", "stands_behind", "leaves_out", "notes")
        theory = self.theory and {key: self.theory[key] for key in keys}
        return {
            "format_version": FORMAT_VERSION,
            "scenario": self.run.summary["scenario"],
            "radio": self.run.summary["radio"],
            "verdict": self.verdict,
            "passed": self.passed,
            "causes": self.causes,
            "remarks": self.remarks,
            "resolution": self.compared.resolution,
            "theory_resolution": self.compared.theory_resolution,
            "model_runs": self.compared.model_runs,
            "theory": theory,
            "comparisons": [asdict(row) | {"outcome": row.outcome} for row in self.compared.rows],
            "receiver": [asdict(finding) | {"fault": finding.fault} for finding in self.findings],
            "void_slots": self.run.summary["void_slots"],
            "expectations": [each.to_dict() for each in self.expectations],
            "path": None if self.run.path is None else str(self.run.path),
        }
