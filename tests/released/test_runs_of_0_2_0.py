"""Run folders and recordings that release 0.2.0 wrote. Their headers hold the slot."""

import json
import shutil
from pathlib import Path

import pytest

import testbed
from testbed.results.run import MAC_COLUMNS

SAMPLES = Path(__file__).parent / "0.2.0"
#: The slot and the node of each packet, as that release decoded them. IRSA's in slot 6 needs cancellation.
DECODED = {
    "irsa": [(3, 3), (6, 0), (7, 3), (8, 1), (10, 3), (11, 2)],
    "arq": [(1, 0), (3, 0), (4, 0), (6, 0), (7, 0), (8, 1), (12, 0), (13, 0),
            (17, 1), (18, 0), (20, 1), (21, 0)],
}  # fmt: skip


@pytest.mark.parametrize("name", DECODED)
def test_a_run_opens_and_its_recording_decodes(name):
    run = testbed.load_run(SAMPLES / name)
    assert sum(run.packets["delivered"].to_pylist()) == round(
        run.summary["throughput"] * run.summary["slots"]
    )
    found = [(packet.slot, packet.node, packet.sequence) for packet in testbed.decode(SAMPLES / name)]
    assert found == [(slot, node, slot) for slot, node in DECODED[name]]


@pytest.mark.parametrize("name", DECODED)
def test_a_run_goes_on_as_the_model_does_and_both_parts_of_its_recording_decode(name):
    run = testbed.load_run(shutil.copytree(SAMPLES / name, "run"))
    Path("run/summary.json").write_text(json.dumps(run.summary | {"complete": False}))
    path, slots = Path("run/scenario.yaml"), run.scenario["slots"]
    path.write_text(path.read_text().replace(f"\nslots: {slots}\n", f"\nslots: {4 * slots}\n"))
    longer = testbed.run("run", resume=True, theory=False)
    model = testbed.run(path, radio="model", store=False, theory=False)
    columns = [*MAC_COLUMNS, "packets", "repeats", "late_senders", "late_delivered"]
    assert longer.record.select(columns)[slots:].equals(model.record.select(columns)[slots:])
    if name == "arq":
        columns.remove("backlog")  # 0.2.0 counted delivered packets until their ACK came
    assert longer.record.select(columns).equals(model.record.select(columns))
    found = [(packet.slot, packet.node) for packet in testbed.decode("run")]
    assert found[: len(DECODED[name])] == DECODED[name]
    assert len(found) >= sum(model.packets["delivered"].to_pylist())
