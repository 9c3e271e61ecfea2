import math

import pytest
from scipy import stats

from testbed.reproduce.comparison import FALSE_ALARM, Erratum, Measured, Row

SLIP = Erratum("slip", "A factor of two is missing.")
CLOSE, FAR = Measured(0.501, 0.001, 16), Measured(0.52, 0.001, 16)


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ({"paper": 0.5, "theory": 0.5, "measured": CLOSE}, "agrees"),
        ({"paper": 0.25, "theory": 0.5}, "differs"),
        ({"paper": 0.504, "theory": 0.5, "paper_tolerance": 0.005}, "agrees"),
        ({"theory": 0.5, "measured": FAR}, "differs"),
        ({"theory": 0.5, "measured": FAR, "theory_tolerance": 0.02}, "agrees"),
        ({"paper": 0.5, "measured": CLOSE}, "agrees"),
        ({"paper": 0.5, "measured": FAR}, "differs"),
        ({"paper": 0.5, "theory": math.nan}, "differs"),
        ({"theory": 0.5, "measured": Measured(math.nan)}, "differs"),
        ({"paper": 0.25, "theory": 0.5, "correction": SLIP.corrects_to(0.5)}, "erratum"),
        ({"paper": 0.5, "theory": 0.5, "correction": SLIP.corrects_to(0.5)}, "agrees"),
        # An erratum explains one value. It excuses neither another value nor the measurement.
        ({"paper": 0.25, "theory": 0.51, "correction": SLIP.corrects_to(0.5)}, "differs"),
        ({"paper": 0.25, "theory": 0.5, "measured": FAR, "correction": SLIP.corrects_to(0.5)}, "differs"),
    ],
)
def test_verdicts(values, verdict):
    row = Row("row", **values).as_json()
    assert row["verdict"] == verdict
    assert bool(row["problems"]) == (verdict == "differs")


def test_a_row_needs_two_values():
    with pytest.raises(ValueError, match="nothing to compare"):
        Row("row", theory=1.0)


def test_the_margin_is_students():
    values = [1.0, 2.0, 4.0, 3.5, 2.5]
    assert Measured.of(values).margin() == pytest.approx(stats.t.isf(FALSE_ALARM / 2, 4) * stats.sem(values))
