"""No write follows a link out of its folder, and one that fails names its file."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

import testbed
from testbed import InputError
from testbed.radios.pluto.fleet import write_files
from testbed.results.files import open_in_place, write_json
from testbed.results.folder import RunFolder
from testbed.results.kept_iq import KeptIq
from testbed.results.lock import FolderLock
from testbed.results.plotting import new_figure, save_figure
from testbed.studies.sweeps.folder import Sweep, append_result


@pytest.fixture
def outside():
    Path("out").mkdir()
    Path("elsewhere").mkdir()
    (file := Path("elsewhere/thesis.txt").absolute()).write_text("mine")
    yield file
    assert os.listdir("elsewhere") == ["thesis.txt"]
    assert file.read_text() == "mine"


@contextmanager
def file_size_limit(size_bytes):
    """Writes fail as on a full disk: with an error that has no file name."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        with pytest.MonkeyPatch.context() as patch:  # Python would keep a truncated .pyc file
            patch.setenv("PYTHONDONTWRITEBYTECODE", "1")
            patch.setattr("sys.dont_write_bytecode", True)
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("name", ["a.json", ".a.json.tmp"])
def test_a_link_is_replaced_and_not_followed(outside, link, name):
    link(outside, Path("out", name))
    write_json(Path("out/a.json"), 1)
    assert os.listdir("out") == ["a.json"]
    assert Path("out/a.json").read_text() == "1\n"


def test_a_figure_does_not_follow_a_link(outside):
    Path("out/a.svg").symlink_to(outside)
    assert "<svg" in save_figure(new_figure()[0], Path("out/a"), ["svg"])[0].read_text()


@pytest.mark.parametrize("name", ["record", "agents", "iq.sigmf-data", "iq.sigmf-meta"])
def test_a_resumed_run_refuses_a_link(outside, name):
    Path("out/scenario.yaml").touch()
    Path("out", name).symlink_to(outside if "." in name else outside.parent)
    scenario, folder = testbed.load_scenario("tdma-aloha"), Path("out")
    with pytest.raises(InputError, match=f"{name} is a symbolic link"):
        RunFolder.reopen(scenario, folder, FolderLock(folder), 0, None, KeptIq(0, 0, 0, 0))


@pytest.mark.parametrize(("name", "target"), [("radio.yaml", "absent.yaml"), ("ap", ".")])
def test_a_fleet_refuses_a_link(outside, name, target):
    Path("out", name).symlink_to(outside.parent / target)
    with pytest.raises(InputError, match=name):
        write_files({"ap/config.txt": "a", "radio.yaml": "b"}, Path("out"))


def test_a_full_disk_under_junit_names_the_file(cli):
    with file_size_limit(50):
        done = cli("run", "tdma-aloha", "--radio", "model", "--junit", "verdicts.xml", code=1)
    assert done.stderr == "error: verdicts.xml: File too large\n"
    assert os.listdir() == []


def test_a_full_disk_under_a_sweeps_table_names_the_file():
    import pyarrow as pa

    sweep = Sweep("s", Path(), {}, [1], {}, pa.table({"seed": [1]}))
    with pytest.raises(OSError, match=r"table\.parquet'"), file_size_limit(50):
        sweep.save_tables()


def test_a_full_disk_under_a_growing_file_names_it():
    with (
        pytest.raises(OSError, match=r"a\.bin"),
        file_size_limit(50),
        open_in_place(Path("a.bin"), "ab") as file,
    ):
        file.write(bytes(100))


def test_a_full_disk_under_a_sweeps_journal_names_it():
    with pytest.raises(OSError, match=r"points\.jsonl"), file_size_limit(50):
        append_result(Path(), {"error": "x" * 100})
