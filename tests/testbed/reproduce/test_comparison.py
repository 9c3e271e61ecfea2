import math

import pytest
from scipy import stats

from testbed.reproduce.comparison import FALSE_ALARM, Claim, Erratum, Figure, Gap, Measured, Pin, Row

SLIP = Erratum("slip", "A factor of two is missing.")
GAP = Gap("gap", "We do not know why.")
KNOWN = {"gap": GAP, "pin": Pin("gap", (0.25, 0.5))}
CLOSE, FAR = Measured(0.501, 0.001, 16), Measured(0.52, 0.001, 16)


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ({"paper": 0.5, "theory": 0.5, "measured": CLOSE}, "agrees"),
        ({"paper": 0.25, "theory": 0.5}, "differs"),
        ({"paper": 0.504, "theory": 0.5, "paper_tolerance": 0.005}, "agrees"),
        ({"theory": 0.5, "measured": FAR}, "differs"),
        ({"theory": 0.5, "measured": FAR, "theory_tolerance": 0.02}, "consistent"),
        ({"theory": 0.5, "measured": CLOSE, "correction": SLIP.corrects_to(0.6)}, "differs"),
        ({"paper": 0.25, "theory": 0.5, "measured": CLOSE, **KNOWN}, "not reproduced"),
        ({"paper": 0.25, "theory": 0.5, "measured": FAR, **KNOWN}, "differs"),
        ({"paper": 0.25, "theory": 0.501, **KNOWN}, "differs"),
        ({"paper": 0.26, "theory": 0.5, **KNOWN}, "differs"),
        ({"paper": 0.25, "theory": 0.5, "paper_tolerance": 0.3, **KNOWN}, "differs"),
        ({"paper": 0.25, "measured": CLOSE, **KNOWN}, "not reproduced"),
        ({"paper": 0.25, "measured": FAR, **KNOWN}, "differs"),
        ({"paper": 0.25, "theory": 0.5, "gap": GAP}, "differs"),
        ({"paper": 0.5, "theory": 0.5, "gap": GAP}, "agrees"),
        ({"paper": 0.5, "measured": CLOSE}, "agrees"),
        ({"paper": 0.5, "measured": FAR}, "differs"),
        ({"paper": 0.5, "theory": math.nan}, "differs"),
        ({"theory": 0.5, "measured": Measured(math.nan)}, "differs"),
        ({"paper": 0.25, "theory": 0.5, "correction": SLIP.corrects_to(0.5)}, "erratum"),
        ({"paper": 0.5, "theory": 0.5, "correction": SLIP.corrects_to(0.5)}, "agrees"),
        ({"paper": 0.25, "theory": 0.25, "correction": SLIP.corrects_to(0.5, binding=True)}, "differs"),
        # An erratum explains one value. It excuses neither another value nor the measurement.
        ({"paper": 0.25, "theory": 0.51, "correction": SLIP.corrects_to(0.5)}, "differs"),
        ({"paper": 0.25, "theory": 0.5, "measured": FAR, "correction": SLIP.corrects_to(0.5)}, "differs"),
    ],
)
def test_verdicts(values, verdict):
    row = Row("row", **values).as_json()
    assert row["verdict"] == verdict
    assert bool(row["problems"]) == (verdict == "differs")


def test_a_figure_has_the_verdict_of_its_worst_claim():
    claims = [
        Claim("a", True, "", gap=GAP),
        Claim("b", False, "", [0.25, 0.5], **KNOWN),
        Claim("c", False, ""),
    ]
    verdicts = [Figure("f", "Figure 1", print, claims=claims[:count]).verdict for count in range(4)]
    assert verdicts == [None, "agrees", "not reproduced", "differs"]


def test_a_lead_within_the_sampling_error_does_not_count():
    assert FAR.exceeds(CLOSE)
    assert FAR.exceeds(0.5)
    assert not CLOSE.exceeds(0.5)
    assert not CLOSE.exceeds(FAR)
    assert not FAR.exceeds(Measured(0.5, 0.01, 16))


def test_a_row_needs_two_values():
    with pytest.raises(ValueError, match="nothing to compare"):
        Row("row", theory=1.0)


def test_the_margin_is_students():
    values = [1.0, 2.0, 4.0, 3.5, 2.5]
    assert Measured.of(values).margin() == pytest.approx(stats.t.isf(FALSE_ALARM / 2, 4) * stats.sem(values))
