import json
from pathlib import Path

import testbed

CODES, SHOWN = "\x1b]0;title\x07\x9b2J\r", r"\x1b]0;title\x07\x9b2J\r"


def test_escape_codes_in_a_stored_run_are_shown_as_text(cli):
    testbed.run("tdma-aloha", radio="model", slots=20, theory=False, out="run")
    file = Path("run/summary.json")
    summary = json.loads(file.read_text())
    summary["nodes"][0]["name"] = f"a{CODES}"
    summary |= {"notes": [f"b{CODES}"], "metrics": {f"c{CODES}": 1.0}, "metrics_ci": {f"c{CODES}": None}}
    file.write_text(json.dumps(summary))
    printed = cli("summary", "run").stdout
    assert all(f"{start}{SHOWN}" in printed for start in ("\na", "note: b", "metrics.c"))
    assert "\x1b" not in printed


def test_escape_codes_in_a_warning_and_an_error_are_shown_as_text(cli):
    Path("t.csv").write_text("slot,node,x\x1b[2J\n1,y\x1b[2J,1\n")
    Path("s.yaml").write_text("nodes: [{mac: q-aloha, q: 1, arrival: {file: t.csv}}]")
    warning, error = cli("run", "s.yaml", code=2).stderr.splitlines()
    assert r"x\x1b[2J" in warning
    assert "\x1b" not in warning + error
    assert f"z{SHOWN} is neither" in cli("run", f"z{CODES}", code=2).stderr
