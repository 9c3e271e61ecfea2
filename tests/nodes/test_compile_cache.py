"""The compile cache affects only speed: no failure of it stops a run."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import testbed
from nodes.compile_cache import cached_jit


def half(value):
    return value / 2


def fresh(digest="a"):
    """As a new process would have it. Returns whether the code came from the disk."""
    function = cached_jit(half, digest)
    assert function(3) == 1.5
    return bool(function.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "first"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    return tmp_path / "first" / "sdr-testbed"


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
    ],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_entry_is_compiled_again_and_replaced(cache, damage):
    assert [fresh(), fresh()] == [False, True]
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [fresh(), fresh()] == [False, True]


def test_an_entry_serves_only_its_own_code(cache):
    fresh("a")
    (first,) = cache.iterdir()
    assert not fresh("b")
    (second,) = set(cache.iterdir()) - {first}
    shutil.copy(first, second)
    assert not fresh("b")


def test_a_folder_that_cannot_be_written_is_skipped(cache):
    Path("first").touch()
    assert [fresh(), fresh()] == [False, True]
    shutil.rmtree("second")
    Path("second").touch()
    assert [fresh(), fresh()] == [False, False]


@pytest.mark.parametrize(
    "internal",
    [
        "numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._reduce",
        "numba.core.codegen.CPUCodegen.magic_tuple",
    ],
)
def test_without_an_internal_of_numba_it_compiles_every_time_and_warns_once(
    cache, internal, monkeypatch, caplog
):
    monkeypatch.setattr("nodes.compile_cache._warned", False)
    monkeypatch.delattr(internal)
    assert [fresh(), fresh()] == [False, False]
    (warning,) = caplog.messages
    assert "not cached" in warning and internal.rpartition(".")[2] in warning


NOBODY = 65534


def python_for(user):
    """This interpreter may lie in root's home. The system's of the same version can use its packages."""
    for python in (sys.executable, f"/usr/bin/python3.{sys.version_info.minor}"):
        with contextlib.suppress(OSError):
            if subprocess.run([python, "-c", "import numba"], capture_output=True, **user).returncode == 0:
                return python
    pytest.skip("an unprivileged user can run no Python that has our dependencies")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can become another user")
def test_a_user_with_no_home_and_a_read_only_install_gets_one_note():
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        top.chmod(0o755)
        for package in ("testbed", "nodes", "analysis", "firmware_configs"):
            source = Path(testbed.__file__).parents[1] / package
            shutil.copytree(source, top / "install" / package, ignore=shutil.ignore_patterns("__pycache__"))
        for folder in ("work", "tmp"):
            (top / folder).mkdir()
            os.chown(top / folder, NOBODY, NOBODY)
        path = [str(top / "install"), *(entry for entry in sys.path if entry.endswith("site-packages"))]
        environment = {
            "HOME": "/nonexistent",
            "PYTHONPATH": os.pathsep.join(path),
            "TMPDIR": str(top / "tmp"),
        }
        user = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "cwd": top / "work", "env": environment}
        python = python_for(user)

        for command in (
            "run tdma-aloha --radio model --set radio.compiled=true --slots 200 --out model",
            "run tdma-aloha --radio loopback --slots 40 --record-iq --out air",
            "decode air",
            "sweep tdma-aloha --set radio=model --set slots=200 --vary aloha.q=0.1,0.2 --jobs 2 --out swept",
            "report air",
        ):
            arguments = [python, "-m", "testbed", *command.split()]
            done = subprocess.run(arguments, capture_output=True, text=True, **user)
            assert done.returncode == 0, done.stderr
            remarks = [
                line for line in done.stderr.splitlines() if "cache" in line.lower() or "warning" in line
            ]
            assert len(remarks) == 1 and remarks[0].startswith("note: /nonexistent/.cache is not"), (
                done.stderr
            )
        assert (top / "work/swept/plot.png").exists() and list((top / "work").glob("**/*.html"))
        assert list((top / "tmp").glob("*/sdr-testbed/*.bin"))
