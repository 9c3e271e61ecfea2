import json
from pathlib import Path

import testbed

SCENARIO = """
link: {measured: link/link.json}
modem: {sic: true}
nodes:
  - {name: a, mac: power-aloha, count: 2, scheme: random, levels: 2, q_retry: 1}
"""


def test_a_scenario_is_calibrated_into_the_link_that_it_names(cli):
    Path("cell.yaml").write_text(SCENARIO)
    result = json.loads(cli("calibrate", "cell.yaml", "--trials", "8", "--out", "link", "--json").stdout)
    assert Path(result["plot"]).read_bytes().startswith(b"\x89PNG")
    assert (result["snr"][0]["chance"], result["snr"][-1]["chance"]) == (0, 1)
    assert abs(result["snr"][-1]["measured_snr_db"] - 30) < 0.2
    assert (result["capture"][0]["chance"], result["capture"][-1]["chance"]) == (0, 1)
    assert [point["chance"] for point in result["virtual"]] == [1, 0, 0]
    # With cancellation both pass when their levels differ, which is half the time.
    assert abs(testbed.predict("cell.yaml")["throughput"] - 1) < 1e-6
