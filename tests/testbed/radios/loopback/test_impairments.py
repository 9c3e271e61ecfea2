"""From `radio.impairments` to what a user reads."""

import testbed
from testbed.cli.live import _health
from testbed.results.alerts import receiver_alerts
from testbed.studies.validation.receiver import audit_receiver

AIR = {"base": "pluto", "neighbours": [{}], "floor_steps": [{"at": "1 s", "rise_db": 4}]}


def test_interference_and_a_rising_floor_are_named_everywhere(tmp_path):
    radio = {"kind": "loopback", "snr_db": 20, "impairments": AIR}
    values = {"slots": 600, "warmup": 0, "replicas": 1, "radio": radio, "coordinator.processes": 0}
    scenario = testbed.load_scenario("tdma-aloha", values)
    seen = []
    run = testbed.run(scenario, out=tmp_path / "run", theory=False, watch=seen.append)
    heard = run.summary["receiver"]
    assert heard["false_collisions"] <= 1
    assert heard["foreign_lone_missed"] == heard["lone_missed"] > 20
    assert 19 > heard["strongest_snr_db"] > heard["weakest_snr_db"] > 14

    interference, floor, *_ = receiver_alerts(run)
    assert interference.startswith("interference")
    assert "floor rose" in floor
    assert "Interference" in str(next(each for each in audit_receiver(scenario, run, 0.01) if each.fault))
    assert any("interference" in fact for fact in _health(seen[-1].tally, seen[-1].block))
    testbed.report(run, tmp_path / "page.html")
    assert "Interference and the noise floor" in (tmp_path / "page.html").read_text("utf-8")
