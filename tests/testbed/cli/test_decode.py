import json

from sigmf import sigmffile

import testbed


def test_a_runs_recording_decodes_to_its_record(cli):
    run = testbed.run(
        "capture", {"warmup": 0, "replicas": 2}, slots=60, out="run", record_iq=True, theory=False
    )
    (path,) = run.path.glob("*.sigmf-meta")
    sigmffile.fromfile(path).validate()
    recorded = [
        (row["replica"], row["slot"], node) for row in run.record.to_pylist() for node in row["decoded"]
    ]
    packets = json.loads(cli("decode", run.path, "--json").stdout)["packets"]
    assert len(recorded) > 50
    assert sorted((p["replica"], p["slot"], p["node"]) for p in packets) == sorted(recorded)


def test_a_missing_file_is_bad_input(cli):
    assert "absent.sigmf-meta" in cli("decode", "absent", code=2).stderr
