import json
import shutil
import sys
from pathlib import Path

import pytest

from testbed import InputError
from testbed.reporting.build import report

AGENT = """
from dataclasses import dataclass
from pathlib import Path
from testbed import Agent, transmit

Path("imported").touch()

@dataclass
class Eager(Agent):
    def act(self, turn):
        return transmit()
"""


@pytest.fixture(scope="module")
def stored(model_run, tmp_path_factory):
    """A run with few figures, which makes it quick to report."""
    folder = tmp_path_factory.mktemp("stored") / "run"
    return model_run(
        {"name": "节点\U00018b00", "mac": "q-aloha", "q": 0.5}, out=folder, record="summary"
    ).path


@pytest.fixture
def folder(stored):
    return Path(shutil.copytree(stored, "run"))


def test_the_command_saves_each_figure_in_three_formats(cli, folder):
    done = cli("report", folder, "--figures", "new/figures", "--json")
    (warning,) = [line for line in done.stderr.splitlines() if line.startswith("warning")]
    assert "no installed font has" in warning
    written = json.loads(done.stdout)
    assert written["page"] == "run/report.html"
    beginnings = {".png": b"\x89PNG", ".svg": b"<?xml", ".pdf": b"%PDF"}
    names = ("throughput", "shares", "outcomes", "activity")
    assert written["figures"] == [f"new/figures/{name}{suffix}" for name in names for suffix in beginnings]
    for file in map(Path, written["figures"]):
        assert file.read_bytes().startswith(beginnings[file.suffix])


def test_nothing_is_replaced_unless_asked(folder):
    mine = folder / "report.html"
    mine.write_text("mine")
    with pytest.raises(InputError, match=r"report\.html exists.*--force"):
        report(folder)
    Path("shares.svg").write_text("mine too")
    with pytest.raises(InputError, match=r"shares\.svg exists"):
        report(folder, "other.html", figures=".", formats="svg")
    assert (mine.read_text(), Path("shares.svg").read_text()) == ("mine", "mine too")
    assert sorted(path.name for path in Path().iterdir()) == ["run", "shares.svg"]
    report(folder, overwrite=True)
    assert mine.read_bytes() == report(folder, "again.html").page.read_bytes()


def test_a_report_needs_none_of_the_users_files(cli, model_run, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("eager.py").write_text(AGENT)
    model_run({"mac": "eager.py:Eager"}, out="run", slots=50, record="summary")
    Path("imported").unlink()
    cli("report", "run")
    assert not Path("imported").exists()
    Path("eager.py").unlink()
    Path("run").rename("moved")
    assert "SHA-256 of" in report("moved", "page.html").page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ([], {}, "nothing to report"),
        ("absent", {}, "not the folder of a run or a sweep"),
        ("run", {"out": "run/summary.json", "overwrite": True}, r"must end in \.html"),
        ("run", {"out": "run/summary.json/page.html"}, "cannot write"),
        ("run", {"figures": "f", "formats": ["gif"]}, "png, svg, pdf"),
        ("run", {"labels": ["a"]}, "labels name the runs"),
        (["run", "run"], {"labels": ["a", "a"]}, "a different one"),
        (["run", "run"], {"labels": ["a", "\x01"]}, "needs some text"),
        (["run"] * 25, {}, "up to 24 runs"),
    ],
)
def test_bad_requests_are_refused(folder, source, options, message):
    with pytest.raises(InputError, match=message):
        report(source, **options)
    assert not list(Path().rglob("*.html"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("scenario.yaml", "count: 1", "count: 2", "does not match"),
        ("scenario.yaml", "slots: 1000", "slots: 5", "does not match"),
        ("summary.json", '"gaps"', '"gone"', "has no gaps"),
        ("provenance.json", "{", "", "damaged"),
    ],
)
def test_an_edited_folder_is_refused(folder, file, old, new, message):
    path = folder / file
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        report(folder)


def test_the_command_exits_with_2_on_bad_input(cli, folder):
    assert "--figures" in cli("report", folder, "--format", "png", code=2).stderr


@pytest.mark.slow
def test_the_manuals_python_snippet_runs():
    manual = (Path(__file__).parents[3] / "docs" / "report.md").read_text(encoding="utf-8")
    exec(manual.split("```python\n")[1].split("```")[0], {})
    assert Path("q.html").is_file()
    assert Path("figures/shares.pdf").is_file()
