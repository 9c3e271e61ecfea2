"""One value three ways (the paper's, our theory's, our measurement's), and the verdict on it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, get_args

from analysis.metrics import student_quantile
from testbed.theory.prediction import json_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

#: The false-alarm probability of one comparison. A full reproduction makes about 500.
FALSE_ALARM = 2e-5
#: How far a value may move from its pin, as a fraction, beside its sampling margin. Pins have five digits.
PIN_TOLERANCE = 2e-4

#: From best to worst. Only `differs` fails a reproduction. docs/reproduce.md defines them.
Verdict = Literal["agrees", "consistent", "erratum", "not reproduced", "differs"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)


@dataclass(frozen=True)
class Measured:
    """A mean of `samples` independent values, and its standard error."""

    mean: float
    standard_error: float = 0.0
    samples: int = 1

    def margin(self, false_alarm: float = FALSE_ALARM) -> float:
        """The half-width of the mean's Student confidence interval, at the level 1 - `false_alarm`."""
        if self.samples < 2:
            return 0.0
        return student_quantile(1 - false_alarm, self.samples - 1) * self.standard_error

    def exceeds(self, other: "Measured | float") -> bool:
        """Whether this is significantly larger than `other`."""
        if not isinstance(other, Measured):
            other = Measured(other)
        return self.mean - other.mean > math.hypot(self.margin(), other.margin())

    @classmethod
    def of(cls, values: Sequence[float]) -> "Measured":
        count = len(values)
        mean = math.fsum(values) / count
        squares = math.fsum((value - mean) ** 2 for value in values)
        return cls(mean, math.sqrt(squares / (count * (count - 1))) if count > 1 else 0.0, count)


@dataclass(frozen=True)
class Erratum:
    """A known fault of a paper, in our words.

    It covers the rows that hold one of its corrections, and the places in the paper that `cells` names.
    """

    name: str
    explanation: str
    cells: tuple[str, ...] = ()

    def corrects_to(self, value: float, tolerance: float = 1e-6, binding: bool = False) -> "Correction":
        """What one value becomes once this fault is corrected.

        `value` comes from the paper or from an independent source, never from our theory or measurement.
        A `binding` one must be met even if ours matches the paper, whose value is known to be wrong there.
        """
        return Correction(self, value, tolerance, binding)


@dataclass(frozen=True)
class Correction:
    erratum: Erratum
    value: float
    tolerance: float
    binding: bool = False


@dataclass(frozen=True)
class Gap:
    """Something in a paper that we do not reproduce and cannot correct, with what we know of the cause.

    It covers the rows and claims that hold both it and a `Pin` with its name.
    """

    name: str
    explanation: str


@dataclass(frozen=True)
class Pin:
    """The values that a row or a claim is known to have, where it falls under the gap of this name."""

    gap: str
    values: tuple[float, ...]

    def problems(self, reproduced: bool, gap: Gap | None, values: Sequence[Measured | float]) -> list[str]:
        if reproduced:
            return [f"it is listed under the gap {self.gap!r}, but now agrees with the paper"]
        if gap is None or gap.name != self.gap:
            return [f"it is listed under the gap {self.gap!r}, which no longer explains it"]
        found = [each if isinstance(each, Measured) else Measured(each) for each in values]
        if len(found) == len(self.values) and all(
            math.isclose(now.mean, pinned, rel_tol=PIN_TOLERANCE, abs_tol=now.margin())
            for now, pinned in zip(found, self.values, strict=True)
        ):
            return []
        return [f"its values are {listed(values)}, but are pinned at {listed(self.values)}"]


def listed(values: Sequence[Measured | float]) -> str:
    """As in known_gaps.yaml."""
    return f"[{', '.join(f'{each.mean if isinstance(each, Measured) else each:.5g}' for each in values)}]"


@dataclass(frozen=True)
class Row:
    """Any of the three values may be absent, but two must be there to compare.

    Our value is the theory's, or else the measurement's. It must match `paper` within `paper_tolerance`
    (the paper's rounding), or else match the `correction`. The measurement must match the theory within
    its sampling margin plus `theory_tolerance` (what an approximation or a finite run may be off by).
    A known difference from the paper whose cause is unknown takes a `gap`. Its `pin` has
    the paper's value and ours.
    """

    label: str
    paper: float | None = None
    theory: float | None = None
    measured: Measured | None = None
    paper_tolerance: float = 1e-6
    theory_tolerance: float = 0.0
    correction: Correction | None = None
    gap: Gap | None = None
    pin: Pin | None = None

    def __post_init__(self) -> None:
        if sum(value is not None for value in (self.paper, self.theory, self.measured)) < 2:
            raise ValueError(f"the row {self.label!r} has nothing to compare")

    @property
    def problems(self) -> list[str]:
        """The differences that nothing explains."""
        found = []
        if self.pin and self.paper is not None:
            found += self.pin.problems(not self._off_the_paper, self.gap, (self.paper, self._ours))
        elif self.paper is None or self._off_the_paper or (self.correction and self.correction.binding):
            if self.correction is not None:
                if not self._ours_matches(self.correction.value, self.correction.tolerance):
                    found.append(f"ours differs from the corrected value {self.correction.value:.7g}")
            elif self.paper is not None:
                found.append(f"ours differs from the paper's {self.paper:.7g}")
        if self.theory is not None and self.measured is not None:
            allowed = self.measured.margin() + self.theory_tolerance + 1e-9
            if not abs(self.measured.mean - self.theory) <= allowed:
                found.append(f"the measurement is more than {allowed:.2g} from the theory")
        return found

    @property
    def erratum(self) -> Erratum | None:
        """The erratum, if this row needs it."""
        return self.correction.erratum if self.correction and self._off_the_paper else None

    @property
    def verdict(self) -> Verdict:
        if self.problems:
            return "differs"
        if self.paper is None:
            return "consistent"
        if self._off_the_paper:
            return "erratum" if self.correction else "not reproduced"
        return "agrees"

    @property
    def _off_the_paper(self) -> bool:
        return self.paper is not None and not self._ours_matches(self.paper, self.paper_tolerance)

    @property
    def _ours(self) -> Measured:
        ours = self.measured if self.theory is None else Measured(self.theory)
        assert ours is not None
        return ours

    def _ours_matches(self, value: float, tolerance: float) -> bool:
        return abs(self._ours.mean - value) <= tolerance + self._ours.margin()

    def as_json(self) -> dict[str, Any]:
        return json_value(
            {
                "label": self.label,
                "paper": self.paper,
                "theory": self.theory,
                "measured": self.measured and self.measured.mean,
                "standard_error": self.measured and self.measured.standard_error,
                "verdict": self.verdict,
                "erratum": self.erratum and self.erratum.name,
                "corrected": self.correction.value if self.correction and self.erratum else None,
                "gap": self.gap.name if self.gap and self.verdict == "not reproduced" else None,
                "problems": self.problems,
            }
        )


@dataclass(frozen=True)
class PaperTable:
    title: str
    rows: Sequence[Row]
    note: str = ""


@dataclass(frozen=True)
class Claim:
    """What a paper says that a figure shows, whether our numbers show it, and the numbers that decide.

    `evidence` gives those in words. A claim with a `gap` also gives them as `values`, for its `pin`.
    """

    statement: str
    holds: bool
    evidence: str
    values: Sequence[Measured | float] = ()
    gap: Gap | None = None
    pin: Pin | None = None

    @property
    def problems(self) -> list[str]:
        if self.pin:
            return self.pin.problems(self.holds, self.gap, self.values)
        unlisted = f", and is not a listed gap; its values are {listed(self.values)}" if self.gap else ""
        return [] if self.holds else [f"this does not hold{unlisted}"]

    @property
    def verdict(self) -> Verdict:
        return "differs" if self.problems else "agrees" if self.holds else "not reproduced"

    def as_json(self) -> dict[str, Any]:
        return {
            "statement": self.statement,
            "evidence": self.evidence,
            "verdict": self.verdict,
            "gap": self.gap.name if self.gap and self.verdict == "not reproduced" else None,
            "problems": self.problems,
        }


@dataclass(frozen=True)
class Figure:
    """`draw` fills an empty matplotlib figure. `name` is the stem of its files.

    One that redraws a figure of the paper has a title that starts with "Figure", and at least one claim.
    """

    name: str
    title: str
    draw: Callable[["Canvas"], None]
    size_inches: tuple[float, float] = (7.0, 4.2)
    claims: Sequence[Claim] = ()

    @property
    def verdict(self) -> Verdict | None:
        """That of its worst claim."""
        return max((claim.verdict for claim in self.claims), key=VERDICTS.index, default=None)


#: What a paper's module yields.
Item = PaperTable | Figure | Erratum
