from pathlib import Path

import pytest

from testbed.reproduce import reproduce

POWER_ERRATA = {"random power", "retry-high delay", "game shares", "least q_retry"}
ERRATA = {
    "power-aloha": POWER_ERRATA | {"Table II's equilibria", "Table II's last digit"},
    "mtoa": {"Q update"},
    "link-layer": {"silent for good"},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ERRATA)
def test_every_difference_from_the_paper_is_explained(name):
    (paper,) = reproduce(name, quick=True, out="out")["papers"]
    assert [row for table in paper["tables"] for row in table["rows"] if row["problems"]] == []
    assert {erratum["name"] for erratum in paper["errata"]} == ERRATA[name]
    assert len(paper["figures"]) >= 4
    assert all(Path("out", file).stat().st_size for figure in paper["figures"] for file in figure["files"])
